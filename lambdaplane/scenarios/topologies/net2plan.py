"""Net2Plan's .n2p. In version 1 nodes go by their position; later ones have ids, and links lie in layers."""

from lambdaplane.files.names import counted, quoted, some
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.xml_tree import Element

_VIRTUAL = "TAGNODE_INDICATIONVIRTUAL"  # Marks the two ends that stand for any node in an anycast demand.
_ENDS = ("originNodeId", "destinationNodeId", "ingressNodeId", "egressNodeId")


def read_net2plan(root: Element, draft: Draft) -> None:
    """Read the nodes, and the links and demands of the fibre layer."""
    draft.format, draft.directed, draft.coordinates = "Net2Plan", True, "unknown"
    draft.name = root.attributes.get("name") or draft.name
    old = next(root.all("physicalTopology"), None)
    virtual, down = set(), []
    for position, node in enumerate((old or root).own("node")):
        given = node.attributes
        key = str(position if old else given.get("id", position)).strip()
        if any(_VIRTUAL in tag.attributes.get("value", "") for tag in node.own("tag")):
            virtual.add(key)
            continue
        with draft.at(node.line):
            draft.add_node(key, given.get("name"), given.get("xCoord"), given.get("yCoord"))
        down += [draft.nodes[key].name] * (given.get("isUp") == "false")
    layer = _fibre_layer(root, virtual, draft)
    for link in _between_sites((old or layer).own("link"), virtual):
        given = link.attributes
        with draft.at(link.line):
            km = given.get("lengthInKm", given.get("linkLengthInKm"))
            draft.add_link(given.get("originNodeId"), given.get("destinationNodeId"), km)
        if given.get("isUp") == "false":
            down.append(
                "–".join(sorted(draft.nodes[end].name for end in (draft.links[-1].a, draft.links[-1].b)))
            )
    demands = [*layer.own("demand"), *layer.all("demandEntry")]
    for demand in (unicast := _between_sites(demands, virtual)):
        given = demand.attributes
        with draft.at(demand.line):
            weight = given.get("offeredTraffic", given.get("offeredTrafficInErlangs"))
            draft.add_demand(given.get("ingressNodeId"), given.get("egressNodeId"), weight)
    if len(unicast) < len(demands):
        draft.warn(f"left out {counted(len(demands) - len(unicast), 'anycast demand')}")
    if down:
        draft.warn(f"put in service what the file has as down: {some([*dict.fromkeys(down)], 8)}")


def _between_sites(elements: list[Element], virtual: set[str]) -> list[Element]:
    return [it for it in elements if virtual.isdisjoint(map(it.attributes.get, _ENDS))]


def _fibre_layer(root: Element, virtual: set[str], draft: Draft) -> Element:
    """Of layers with links: one named as optical, else one that rides on no other, else the first."""
    layers = [layer for layer in root.all("layer") if _between_sites(layer.own("link"), virtual)]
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
