"""Has GNPy design a network and propagate a full load over each of its fibres."""

import logging
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.files.text import Warn, fault, parse_json, read_text
from lambdaplane.network.optics import SLOT_GHZ, FibreGsnr, Gsnr, LitBand, Modulation, Optics
from lambdaplane.network.paths import PathFinder
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.topologies.spans import Comb, with_spans

_LOSS_DB_PER_KM = 0.2
_SHORTEST_KM, _LONGEST_KM = 0.001, 20_000
_BANDED_SPAN_KM = 80  # GNPy cuts no spans for several bands. Its sample amplifiers can make up for this.
_SAMPLE_C_BAND = 191.275, 196.125  # In THz: what the amplifiers of GNPy's usual sample cover.
_AGREEMENT_DB = 0.1
_ROUTES_CHECKED = 3
_NEVER = 1e-20  # No route has as little noise.


class GnpyNetwork(NamedTuple):
    """A network in GNPy's JSON, and the uid that each of our nodes has there."""

    document: dict[str, Any]
    uids: Mapping[str, str]


def optics_of(
    topology: Topology,
    own: GnpyNetwork | None = None,
    equipment: Path | None = None,
    *,
    modes: bool = True,
    bands: Sequence[LitBand] = (),
    actual: bool = False,
    warn: Warn = warnings.warn,
) -> Optics:
    """Each fibre's GSNR, and the equipment's modes if those are wanted.

    `own` has the topology's spans and amplifiers. Without it, every link is standard fibre for GNPy to equip.
    `bands` are lit in place of the equipment's reference band. `actual` adds the figures for any load.
    """
    try:
        from gnpy.tools import json_io
    except ImportError:
        raise InputError(
            'network.reach = "gnpy" needs GNPy, which runs on Python 3.11 and 3.12: '
            "pip install 'lambdaplane[gnpy]'"
        ) from None
    file, (low, high) = equipment or json_io.DEFAULT_EQPT_CONFIG, _SAMPLE_C_BAND
    for below, above in pairwise(sorted(bands, key=lambda it: it.low)):
        if above.low < below.high:
            raise InputError(f"the bands {quoted(below.name)} and {quoted(above.name)} overlap")
    banded = len(bands) > 1 or any(it.low < low or it.high > high for it in bands)
    if banded and not equipment:
        file = file.with_name("eqpt_config_multiband.json")
    document = parse_json(read_text(file), file)  # Our own words on a file that is absent or is no JSON.
    with _blaming(f"{file}: GNPy cannot use this equipment"):
        library = json_io.load_equipment(file)
    found = _modes(library, file, warn) if modes else ()
    network = own or bare_network(topology, bands if banded else ())
    if any(element.get("type") == "RamanFiber" for element in network.document["elements"]):
        raise InputError(
            "reach from GNPy does not cover a RamanFiber, which needs simulation parameters of its own"
        )
    has_bands = _has_several_bands(document, network)
    note = ", which has several bands" * has_bands
    if bands:
        edges = (f"{it.name}, {it.low:g} to {it.high:g} THz" for it in bands)
        note = f", whose amplifiers must cover the band{'s' * (len(bands) > 1)} {', and '.join(edges)}"
    with _blaming(f"GNPy cannot build the network from the equipment in {file}{note}"):
        lines = _Lines(network, library, bands)
        gsnr = lines.table(topology)
        lines.confirm(gsnr, topology)
        if actual:
            gsnr = lines.with_spans(gsnr)
    if has_bands and not bands:
        band = library["SI"]["default"]
        warn(
            f"{file}: there are several bands, but only {band.f_min / 1e12:g} to {band.f_max / 1e12:g} THz "
            "is lit, and every slot gets its GSNR; set network.bands to light others"
        )
    return Optics(gsnr, found)


def _has_several_bands(equipment: Any, network: GnpyNetwork) -> bool:
    """The file is asked, since GNPy's library keeps only the last of the bands that have no name."""
    tables = [it for it in (equipment, *equipment.values()) if isinstance(it, dict)]  # It may be wrapped.
    bands = {(band.get("f_min"), band.get("f_max")) for table in tables for band in table.get("SI", ())}
    return len(bands) > 1 or any(
        it.get("type") == "Multiband_amplifier" for it in network.document["elements"]
    )


def bare_network(topology: Topology, bands: Sequence[LitBand] = ()) -> GnpyNetwork:
    """A ROADM at each node, and a standard single-mode fibre each way on each link, to carry these bands."""
    uids = {name: f"roadm {number};" for number, name in enumerate(topology.names)}  # None contains another.
    elements: list[dict[str, Any]] = [{"uid": uid, "type": "Roadm"} for uid in uids.values()]
    design = [{"f_min": _hertz(it.low), "f_max": _hertz(it.high), "spacing": 50e9} for it in bands]
    for roadm in elements if bands else ():
        roadm["params"] = {"design_bands": sorted(design, key=lambda it: it["f_min"])}
    chains = []
    for number, link in enumerate(topology.links):
        if link.km > _LONGEST_KM:
            raise InputError(f"the link {link.a}–{link.b} is {link.km:g} km long, too long for GNPy to equip")
        for way, (a, b) in enumerate(((link.a, link.b), (link.b, link.a))):
            line = _bare_line(f"fibre {2 * number + way};", max(link.km, _SHORTEST_KM), len(bands) > 1)
            elements += line
            chains += _connections(uids[a], *(it["uid"] for it in line), uids[b])
    return GnpyNetwork(_with_transceivers({"elements": elements, "connections": chains}), uids)


def _bare_line(uid: str, km: float, multiband: bool) -> list[dict[str, Any]]:
    def fibre(uid: str, km: float) -> dict[str, Any]:
        params = {"length": km, "length_units": "km", "loss_coef": _LOSS_DB_PER_KM}
        return {"uid": uid, "type": "Fiber", "type_variety": "SSMF", "params": params}

    if not multiband:
        return [fibre(uid, km)]
    spans = math.ceil(km / _BANDED_SPAN_KM)
    line: list[dict[str, Any]] = []
    for span in range(spans + 1):
        line += [fibre(f"{uid} span {span};", km / spans)] if span else []
        line.append({"uid": f"{uid} amplifier {span};", "type": "Multiband_amplifier"})
    return line


def _hertz(terahertz: float) -> float:
    return round(terahertz * 1e6) * 1e6


def _connections(*uids: str) -> list[dict[str, str]]:
    return [{"from_node": a, "to_node": b} for a, b in pairwise(uids)]


def _with_transceivers(document: dict[str, Any]) -> dict[str, Any]:
    """A copy in which every ROADM can add and drop."""
    document = deepcopy(document)
    kinds = {element["uid"]: element["type"] for element in document["elements"]}
    joined = {(it["from_node"], it["to_node"]) for it in document["connections"]}
    served = {a for a, b in joined if kinds[b] == "Transceiver" and (b, a) in joined}
    for uid, kind in kinds.items():
        if kind == "Roadm" and uid not in served:
            added = f"transceiver {len(document['elements'])};"
            document["elements"].append({"uid": added, "type": "Transceiver"})
            document["connections"] += _connections(uid, added, uid)
    return document


@contextmanager
def _blaming(context: str) -> Iterator[None]:
    """GNPy meets bad input with errors of any type, and logs each step of a design."""
    logger = logging.getLogger("gnpy")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(f"{context}: {cause[:400]}") from None
    finally:
        logger.setLevel(level)


def _modes(library: dict[str, Any], file: Path, warn: Warn) -> tuple[Modulation, ...]:
    """Every transceiver's modes, with the system margin and their own transmitters in their thresholds."""
    reference = library["SI"]["default"]
    modes = {}
    for variety, transceiver in library.get("Transceiver", {}).items():
        for mode in transceiver.mode:
            name = f"{variety} {mode['format']}"
            if mode.get("penalties") or mode.get("detailed_rx") or mode.get("OSNR") is None:
                raise fault(
                    file,
                    None,
                    f"the mode {quoted(name)} has penalties or a BER model, and only a plain OSNR threshold "
                    "can be used; list the modes in network.modulations, each with the `gsnr` that it needs",
                )
            width = math.ceil(round(mode["min_spacing"] / 1e9 / SLOT_GHZ, 6))
            needed = float(mode["OSNR"] + reference.sys_margins)
            gsnr = _threshold(needed, mode.get("tx_osnr", reference.tx_osnr), reference.tx_osnr)
            modes[name] = Modulation(name, rate=mode["bit_rate"] / 1e9, width=width, gsnr=gsnr)
            if mode.get("equalization_offset_db"):
                warn(f"{file}: the mode {quoted(name)} is taken without its equalization_offset_db")
    if not modes:
        raise fault(file, None, "there is no Transceiver with a mode")
    return tuple(modes.values())


def _threshold(needed: float, own: float | None, reference: float | None) -> float:
    """What a route must give with the reference transmitter, to give `needed` with the mode's own.

    `own` and `reference` are the transmitters' OSNRs. Their noise adds to the route's.
    """
    if own == reference:
        return needed
    allowed, added, counted = (0.0 if it is None else 10 ** (-it / 10) for it in (needed, own, reference))
    return _rounded(-10 * math.log10(max(allowed - added + counted, _NEVER)))


class _Lines:
    """A designed network, whose elements are GNPy's."""

    def __init__(self, network: GnpyNetwork, library: dict[str, Any], bands: Sequence[LitBand]) -> None:
        from gnpy.core.elements import Transceiver
        from gnpy.tools.json_io import network_from_json
        from gnpy.tools.worker_utils import designed_network

        self._library = library
        graph = network_from_json(_with_transceivers(network.document), library)
        graph, self._request, _ = designed_network(library, graph)
        self._bands = tuple(bands)
        self._comb = Comb(self._request, bands)
        if bands:
            self._request.initial_spectrum = self._comb.carriers()
        by_uid = {str(element.uid).strip(): element for element in graph}
        self._nodes = {name: by_uid[uid] for name, uid in network.uids.items()}
        names = {element: name for name, element in self._nodes.items()}
        #: What a route has beyond each of its ends: a ROADM's transceiver, or nothing if the node is one.
        self._terminal: dict[str, list[Any]] = {name: [] for name in self._nodes}
        #: The elements between two nodes, for each line that joins them.
        self._chains: dict[tuple[str, str], list[list[Any]]] = {}
        for name, node in self._nodes.items():
            for element in graph[node]:
                chain = []
                while element not in names and not isinstance(element, Transceiver) and graph[element]:
                    chain.append(element)
                    [element] = graph[element]
                if element in names:
                    self._chains.setdefault((name, names[element]), []).append(chain)
                elif not chain and graph.has_edge(element, node):
                    self._terminal[name] = [element]

    def table(self, topology: Topology) -> Gsnr:
        """Of parallel lines the worst counts, and a link with a line one way only is the same both ways."""
        fibres, terminals = [], 0.0
        for link in topology.links:
            for ends in ((link.a, link.b), (link.b, link.a)):
                there = ends if ends in self._chains else (ends[1], ends[0])
                received = [(self._receiver(there, [chain]), chain) for chain in self._chains[there]]
                receiver, worst = min(received, key=lambda each: each[0].raw_snr_01nm.min())
                self._chains[there] = [worst]
                line = receiver.raw_snr_01nm
                if not all(map(math.isfinite, line)):
                    raise ValueError(f"the line from {there[0]} to {there[1]} has no finite GSNR")
                by_band = tuple(_rounded(line[within].min()) for within in self._comb.within)
                fibres.append(FibreGsnr(*ends, _rounded(line.mean()), _rounded(line.min()), by_band))
                terminals = max(terminals, (10 ** (-receiver.snr_01nm / 10) - 10 ** (-line / 10)).max())
        terminals = _rounded(-10 * math.log10(max(terminals, 1e-10)))
        return Gsnr(self._request.baud_rate / 1e9, terminals, tuple(fibres), self._bands)

    def with_spans(self, gsnr: Gsnr) -> Gsnr:
        """The table, with each line's amplifier noise and spans."""
        lines = []
        for it in gsnr.fibres:
            ends = (
                (it.source, it.target) if (it.source, it.target) in self._chains else (it.target, it.source)
            )
            lines.append(self._elements(ends, self._chains[ends]))
        return with_spans(gsnr, lines, self._comb)

    def confirm(self, gsnr: Gsnr, topology: Topology) -> None:
        """Propagate a few long routes whole, lest the equipment add noise that no single line shows."""
        finder = PathFinder(topology, "hops")
        found = (path for node in range(1, len(topology.names)) for path in finder.shortest(0, node, 1))
        for nodes in sorted(found, key=finder.rank)[-_ROUTES_CHECKED:]:
            path = [topology.names[node] for node in nodes]
            if all(ends in self._chains for ends in pairwise(path)) and all(
                map(self._terminal.get, path[1:-1])
            ):
                whole = self._receiver(
                    path, [self._chains[ends][0] for ends in pairwise(path)]
                ).snr_01nm.min()
                if gsnr.worst(path) > whole + _AGREEMENT_DB:
                    raise ValueError(
                        f"the route {'–'.join(path)} has a GSNR of {whole:.2f} dB, and its links give "
                        f"{gsnr.worst(path):.2f} dB; noise on a ROADM's express path is not supported"
                    )

    def _receiver(self, path: Sequence[str], chains: Sequence[list[Any]]) -> Any:
        from gnpy.topology.request import filter_si, propagate

        elements = self._elements(path, chains)
        if self._bands:
            self._comb.check_passed(filter_si(elements, self._library, self._comb.launched()), path)
        propagate(elements, self._request, self._library)
        return elements[-1]

    def _elements(self, path: Sequence[str], chains: Sequence[list[Any]]) -> list[Any]:
        """Copies, as a saturated amplifier keeps its lower gain."""
        elements = [*self._terminal[path[0]], self._nodes[path[0]]]
        for name, chain in zip(path[1:], chains, strict=True):
            elements += [*chain, self._nodes[name]]
        return deepcopy(elements + self._terminal[path[-1]])


def _rounded(decibels: float) -> float:
    """To 0.001 dB, so that machines that differ in the last bit agree."""
    return round(float(decibels), 3)
