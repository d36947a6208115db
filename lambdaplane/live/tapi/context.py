"""The TAPI context of a network, in the JSON of RFC 7951, which writes 64-bit numbers as strings."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from lambdaplane.files.names import printable
from lambdaplane.live.tapi.names import CONNECTIVITY, PROTECTION_TYPES, Uuids, is_service
from lambdaplane.live.tapi.spectrum import SPECTRA
from lambdaplane.network.blocks import block
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.messages import LightpathReport, Report
from lambdaplane.protocols.picture import in_order
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Scenario

Json = dict[str, Any]
#: A node, and the neighbour that this port of it faces. Its add/drop port faces the node itself.
_Port = tuple[str, str]

_LAYER = "PHOTONIC_MEDIA"
_QUALIFIER = "tapi-photonic-media:PHOTONIC_LAYER_QUALIFIER_NMC"
_CURRENT = "tapi-connectivity:ROUTE_STATE_CURRENT"
_NOT_CURRENT = "tapi-connectivity:ROUTE_STATE_NOT_CURRENT"
_CHANNEL = {"layer-protocol-name": _LAYER, "layer-protocol-qualifier": _QUALIFIER}


def context(scenario: Scenario, topology: Topology, reports: Sequence[Report]) -> Json:
    """What `tapi-common:context` holds, given a report from every agent."""
    return _Context(scenario, topology, reports).whole()


class _Context:
    def __init__(self, scenario: Scenario, topology: Topology, reports: Sequence[Report]) -> None:
        self._network = network = scenario.network
        self._propagation = scenario.delays.propagation
        self._topology = scenario.at_start(topology).with_lit(it for report in reports for it in report.lit)
        self._grid = network.spectrum(topology)
        self._entries = in_order(reports, dark=True)
        self._uuids = Uuids(network.name, topology)
        self._bands = partial(SPECTRA[network.grid].bands, space=label_space(network))
        self._slots = block(0, max(report.wavelengths for report in reports))
        self._direction = "BIDIRECTIONAL" if network.bidirectional else "UNIDIRECTIONAL"
        self._failed = {report.node for report in reports if report.failed}
        self._cut = {frozenset((report.node, far)) for report in reports for far in report.links_down}
        self._fibres = topology.fibres(network.bidirectional).named
        # The connections fill these two, and the topology shows them.
        self._taken: dict[int, int] = defaultdict(int)  # By fibre.
        self._end_points: dict[_Port, list[Json]] = defaultdict(list)

    def whole(self) -> Json:
        connections = [self._connection(entry) for entry in self._entries]
        services = [
            self._service(entry, connection)
            for entry, connection in zip(self._entries, connections, strict=True)
            if is_service(entry.lightpath.id)
        ]
        topology = {
            **_named(self._uuids.of("topology"), self._topology.name),
            "layer-protocol-name": [_LAYER],
            "node": [*map(self._node, self._topology.names)],
            "link": [*map(self._link, self._topology.links)],
        }
        return {
            **_named(self._uuids.of("context"), self._network.name),
            "service-interface-point": [*map(self._interface_point, self._topology.names)],
            "tapi-topology:topology-context": {"topology": [topology]},
            CONNECTIVITY: {"connectivity-service": services, "connection": connections},
        }

    # The topology

    def _interface_point(self, node: str) -> Json:
        """A node adds and drops any slot any number of times, so all of them are always available here."""
        return {
            **_named(self._uuids.interface_points[node], node),
            **_state(self._is_up(node)),
            "layer-protocol-name": _LAYER,
            "supported-layer-protocol-qualifier": [_QUALIFIER],
            "direction": "BIDIRECTIONAL",
            "tapi-photonic-media:media-channel-service-interface-point-spec": self._pool(0, None),
        }

    def _node(self, node: str) -> Json:
        topology = self._topology
        neighbours = [topology.names[number] for number in topology.neighbours[topology.index[node]]]
        return {
            **_named(self._uuids.of("node", node), node),
            **_state(self._is_up(node)),
            **self._length(0.0),
            "layer-protocol-name": [_LAYER],
            "owned-node-edge-point": [self._edge_point(node, far) for far in (node, *neighbours)],
        }

    def _edge_point(self, node: str, far: str) -> Json:
        point = {
            **_named(self._uuids.of("edge point", node, far), "add/drop" if far == node else f"to {far}"),
            **_state(self._is_up(node, far)),
            "layer-protocol-name": _LAYER,
            "supported-cep-layer-protocol-qualifier": [_QUALIFIER],
            "tapi-connectivity:cep-list": {"connection-end-point": self._end_points[node, far]},
        }
        if far == node:
            return point | {"mapped-service-interface-point": [self._interface_reference(node)]}
        topology = self._topology
        link = topology.links[topology.neighbours[topology.index[node]][topology.index[far]]]
        pool = self._pool(self._taken[self._fibres[node, far]], link)
        return point | {"tapi-photonic-media:media-channel-node-edge-point-spec": pool}

    def _link(self, link: Link) -> Json:
        """The schema demands a risk, a validation mechanism and a transition of layers of every link."""
        uuid = self._uuids.of("link", link.a, link.b)
        risks = {"link": [uuid], "srlg": [*dict.fromkeys(link.risks)]}
        return {
            **_named(uuid, f"{link.a} – {link.b}"),
            **_state(self._is_up(link.a, link.b)),
            **self._length(link.km),
            "layer-protocol-name": [_LAYER],
            "direction": "BIDIRECTIONAL",
            "node-edge-point": [self._edge_reference(link.a, link.b), self._edge_reference(link.b, link.a)],
            "risk-characteristic": [
                {"risk-characteristic-name": kind, "risk-identifier-list": names}
                for kind, names in risks.items()
                if names
            ],
            "validation-mechanism": [{"validation-mechanism": "none"}],
            "transitioned-layer-protocol-name": [f"{_LAYER} in", f"{_LAYER} out"],
        }

    def _length(self, km: float) -> Json:
        latency = f"{km * self._propagation * 1000:.6g} ms"
        return {
            "cost-characteristic": [{"cost-name": "km", "cost-value": f"{km:.10g}"}],
            "latency-characteristic": [
                {"traffic-property-name": "FIXED_LATENCY", "fixed-latency-characteristic": latency}
            ],
        }

    def _pool(self, taken: int, link: Link | None) -> Json:
        lit = (link.lanes, link.bands) if link else (None, None)
        slots = self._slots & ~self._grid.closed(*lit)
        masks = {"supportable": slots, "available": slots & ~taken, "occupied": taken}
        return {"mc-pool": {f"{use}-spectrum": self._bands(mask) for use, mask in masks.items()}}

    def _is_up(self, *path: str) -> bool:
        return self._failed.isdisjoint(path) and self._cut.isdisjoint(map(frozenset, pairwise(path)))

    def _interface_reference(self, node: str) -> Json:
        return {"service-interface-point-uuid": self._uuids.interface_points[node]}

    def _edge_reference(self, node: str, far: str) -> Json:
        return {
            "topology-uuid": self._uuids.of("topology"),
            "node-uuid": self._uuids.of("node", node),
            "node-edge-point-uuid": self._uuids.of("edge point", node, far),
        }

    # The lightpaths

    def _connection(self, entry: LightpathReport) -> Json:
        lightpath = entry.lightpath
        current = "backup" if entry.condition == "on-backup" else "working"
        legs = {"working": lightpath.working, "backup": lightpath.backup}
        carrier = legs[current]
        lit = carrier is not None and entry.condition not in ("failed", "dark") and self._is_up(*carrier.path)
        first, last = (
            self._add_end_point(lightpath.id, (node, node), carrier)
            for node in (lightpath.source, lightpath.target)
        )
        routes = [
            {
                "local-id": role,
                "name": _names({"path": " > ".join(leg.path), "modulation": leg.modulation}),
                "connection-end-point": [first, *self._add_leg(lightpath.id, role, leg), last],
                "resilience-route-pac": {
                    "priority": str(priority),
                    "route-state": _CURRENT if role == current else _NOT_CURRENT,
                },
            }
            for priority, (role, leg) in enumerate(legs.items(), 1)
            if leg
        ]
        return {
            "uuid": self._uuids.of("connection", lightpath.id),
            "name": _names({"local-name": lightpath.id, "condition": entry.condition}),
            **_state(lit),
            "layer-protocol-name": _LAYER,
            "direction": self._direction,
            "connection-end-point": [first, last],
            "route": routes,
        }

    def _add_leg(self, lightpath: str, role: str, leg: Leg) -> list[Json]:
        """Take a leg's slots, and give it an end point at both ends of each link. Return their references."""
        references = []
        for a, b in pairwise(leg.path):
            self._taken[self._fibres[a, b]] |= block(leg.wavelength, leg.width)
            references += [self._add_end_point(lightpath, port, leg, role) for port in ((a, b), (b, a))]
        return references

    def _add_end_point(self, lightpath: str, port: _Port, leg: Leg | None, role: str = "") -> Json:
        """Put a connection end point on a port, and return a reference to it."""
        uuid, edge = self._uuids.of("end point", lightpath, role, *port), self._edge_reference(*port)
        point: Json = {"uuid": uuid, **_CHANNEL, "parent-node-edge-point": edge}
        if leg:
            (band,) = self._bands(block(leg.wavelength, leg.width))
            channel = {"media-channel": {"occupied-spectrum": band}}
            point["tapi-photonic-media:media-channel-connection-end-point-spec"] = channel
        self._end_points[port].append(point)
        return edge | {"connection-end-point-uuid": uuid}

    def _service(self, entry: LightpathReport, connection: Json) -> Json:
        lightpath = entry.lightpath
        directions = ["BIDIRECTIONAL"] * 2 if self._network.bidirectional else ["INPUT", "OUTPUT"]
        ends = [
            {
                "local-id": str(at + 1),
                **_CHANNEL,
                "direction": directions[at],
                "service-interface-point": self._interface_reference(node),
                "connection-end-point": [connection["connection-end-point"][at]],
            }
            for at, node in enumerate((lightpath.source, lightpath.target))
        ]
        return {
            "uuid": lightpath.id,
            "name": _names(
                {"working": self._summary(lightpath.working), "backup": self._summary(lightpath.backup)}
            ),
            **_state(connection["operational-state"] == "ENABLED"),
            "service-layer": _LAYER,
            "service-type": "POINT_TO_POINT_CONNECTIVITY",
            "connectivity-direction": self._direction,
            "resilience-type": {"protection-type": _protection_type(lightpath)},
            **_capacity(lightpath.gbps),
            "end-point": ends,
            "connection": [{"connection-uuid": connection["uuid"]}],
        }

    def _summary(self, leg: Leg | None) -> str | None:
        if leg is None:
            return None
        (band,) = self._bands(block(leg.wavelength, leg.width))
        return f"{' > '.join(leg.path)}, {band['lower-frequency']} to {band['upper-frequency']} MHz"


def _named(uuid: str, name: str) -> Json:
    return {"uuid": uuid, "name": _names({"local-name": name})}


def _names(values: dict[str, str | None]) -> list[Json]:
    return [{"value-name": name, "value": printable(value)} for name, value in values.items() if value]


def _state(up: bool) -> Json:
    return {"operational-state": "ENABLED" if up else "DISABLED", "lifecycle-state": "INSTALLED"}


def _protection_type(lightpath: Lightpath) -> str:
    if lightpath.protection == "auto":
        return PROTECTION_TYPES["shared" if lightpath.backup else "none"]
    return PROTECTION_TYPES[lightpath.protection]


def _capacity(gbps: float | None) -> Json:
    if gbps is None:
        return {}
    value, unit = (gbps, "GBPS") if gbps == round(gbps) else (gbps * 1e6, "KBPS")
    return {"requested-capacity": {"total-size": {"value": str(round(value)), "unit": unit}}}
