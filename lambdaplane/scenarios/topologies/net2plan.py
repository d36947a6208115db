"""Net2Plan's .n2p. In version 1 nodes go by their position; later ones have ids, and links lie in layers."""

from lambdaplane.scenarios.names import quoted
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.xml_tree import Element


def read_net2plan(root: Element, draft: Draft) -> None:
    """Read the nodes, and the links and demands of the fibre layer."""
    draft.format, draft.directed, draft.coordinates = "Net2Plan", True, "unknown"
    draft.name = root.attributes.get("name") or draft.name
    old = next(root.all("physicalTopology"), None)
    for position, node in enumerate((old or root).own("node")):
        given = node.attributes
        with draft.at(node.line):
            key = position if old else given.get("id", position)
            draft.add_node(key, given.get("name"), given.get("xCoord"), given.get("yCoord"))
    layer = _fibre_layer(root, draft)
    for link in (old or layer).own("link"):
        given = link.attributes
        with draft.at(link.line):
            km = given.get("lengthInKm", given.get("linkLengthInKm"))
            draft.add_link(given.get("originNodeId"), given.get("destinationNodeId"), km)
    for demand in (*layer.own("demand"), *layer.all("demandEntry")):
        given = demand.attributes
        with draft.at(demand.line):
            weight = given.get("offeredTraffic", given.get("offeredTrafficInErlangs"))
            draft.add_demand(given.get("ingressNodeId"), given.get("egressNodeId"), weight)


def _fibre_layer(root: Element, draft: Draft) -> Element:
    """Of layers with links: one named as optical, else one that rides on no other, else the first."""
    layers = [layer for layer in root.all("layer") if layer.own("link")]
    if len(layers) < 2:
        return layers[0] if layers else root
    riding = {coupling.attributes.get("upperLayerLinkId") for coupling in root.all("layerCouplingDemand")}

    def rank(layer: Element) -> tuple[bool, bool]:
        name = layer.attributes.get("name", "").lower()
        is_upper = any(link.attributes.get("id", "") in riding for link in layer.own("link"))
        return not any(word in name for word in ("wdm", "optical", "fib", "physical")), is_upper

    chosen = min(layers, key=rank)
    name = chosen.attributes.get("name") or chosen.attributes.get("id")
    draft.warn(f"of {len(layers)} layers with links, took {quoted(name)} as the fibres")
    return chosen
