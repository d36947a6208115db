"""What `lambdaplane topology` says of a network."""

from collections import Counter
from statistics import fmean

from lambdaplane.files.names import counted, some
from lambdaplane.scenarios.topologies.build import LoadedTopology
from lambdaplane.scenarios.topologies.connectivity import bridges, parts
from lambdaplane.scenarios.topologies.native import dump_topology


def describe(loaded: LoadedTopology) -> str:
    """A few lines for a person."""
    topology, matrix = loaded.topology, loaded.matrix
    degrees = [len(neighbours) for neighbours in topology.neighbours]
    lengths = [link.km for link in topology.links]
    downs = [link.unavailability for link in topology.links]
    placed = sum(node.latitude is not None for node in topology.nodes)
    cuts = [f"{link.a}–{link.b}" for link in bridges(topology)]
    facts = {
        "name": topology.name,
        "format": loaded.format,
        "nodes": f"{len(degrees):,} ({placed:,} with coordinates): {some(topology.names, 15)}",
        "links": f"{len(lengths):,}",
        "degree": f"{min(degrees)} to {max(degrees)}, mean {fmean(degrees):.2f}",
        "length": f"{min(lengths):,.1f} to {max(lengths):,.1f} km, {sum(lengths):,.1f} km in all",
        "unavailability": f"{min(downs):.3g} to {max(downs):.3g}",
        "connected parts": f"{len(parts(topology)):,}",
        "bridges": f"{len(cuts):,}: {some(cuts, 8)}" if cuts else "none",
        "demand matrix": f"{counted(len(matrix), 'pair')}, {sum(matrix.values()):,.10g} in all"
        if matrix
        else "none",
    }
    if groups := [group.name for group in topology.groups]:
        facts["risk groups"] = f"{len(groups):,}: {some(groups, 8)}"
    if lanes := Counter(link.lanes for link in topology.links if link.lanes):
        facts["own lanes"] = some([f"{it} on {counted(lanes[it], 'link')}" for it in sorted(lanes)], 8)
    if bands := Counter("+".join(link.bands) for link in topology.links if link.bands):
        facts["own bands"] = some([f"{it} on {counted(bands[it], 'link')}" for it in sorted(bands)], 8)
    if topology.optics:
        gsnr = [topology.optics.gsnr.mean((it.source, it.target)) for it in topology.optics.gsnr.fibres]
        facts["GSNR of a link"] = f"{min(gsnr):.2f} to {max(gsnr):.2f} dB in 0.1 nm"
    return "".join(f"{label:16} {fact}\n" for label, fact in facts.items())


def describe_as_json(loaded: LoadedTopology) -> str:
    """Our own format, with the bridges, the connected parts and the warnings added."""
    cuts = [(link.a, link.b) for link in bridges(loaded.topology)]
    return dump_topology(loaded, bridges=cuts, parts=parts(loaded.topology), warnings=loaded.warnings)
