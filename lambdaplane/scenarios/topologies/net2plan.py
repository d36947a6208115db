"""Net2Plan's .n2p. In version 1 nodes go by their position; later ones have ids, and links lie in layers."""

from lambdaplane.errors import InputError
from lambdaplane.files.names import counted, quoted, some
from lambdaplane.files.numbers import to_number
from lambdaplane.scenarios.topologies.attributes import add_plain_link
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.groups import group_name
from lambdaplane.scenarios.topologies.xml_tree import Element

_VIRTUAL = "TAGNODE_INDICATIONVIRTUAL"  # Marks the two ends that stand for any node in an anycast demand.
_ENDS = ("originNodeId", "destinationNodeId", "ingressNodeId", "egressNodeId")


def read_net2plan(root: Element, draft: Draft) -> None:
    """Read the nodes, and the links, shared-risk groups and demands of the fibre layer."""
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
    links = _between_sites((old or layer).own("link"), virtual)
    ids = [str(position if old else link.attributes.get("id")).strip() for position, link in enumerate(links)]
    risks = _read_groups(root, layer, ids, draft)
    for key, link in zip(ids, links, strict=True):
        given = link.attributes
        with draft.at(link.line):
            km = given.get("lengthInKm", given.get("linkLengthInKm"))
            own = {it.attributes.get("key", ""): it.attributes.get("value") for it in link.own("attribute")}
            ends = given.get("originNodeId"), given.get("destinationNodeId")
            add_plain_link(draft, ends, km, risks[key], given | own)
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


def _read_groups(root: Element, layer: Element, ids: list[str], draft: Draft) -> dict[str, tuple[str, ...]]:
    """Add the groups that have links of this layer, and return each link's groups by its id."""
    risks: dict[str, tuple[str, ...]] = dict.fromkeys(ids, ())
    with_nodes, left_out = [], []
    for position, group in enumerate(root.all("srg")):
        given, key = group.attributes, group.attributes.get("id", position)
        # The members are in an attribute since version 4, and children before. In version 2 each layer
        # numbers its own links.
        members = given.get("links", "").split() + [
            child.attributes.get("linkId", child.attributes.get("id", "")).strip()
            for child in (*group.own("link"), *group.own("linkEntry"))
            if child.attributes.get("layerId") in (None, layer.attributes.get("id"))
        ]
        with draft.at(group.line):
            name = group_name(given.get("name", "").strip() or f"SRG-{key}")
            name += f" ({key})" * (name in draft.groups)
            has_nodes = given.get("nodes", "").strip() or group.own("node") or group.own("nodeEntry")
            with_nodes += [quoted(name)] * bool(has_nodes)
            if ours := [member for member in dict.fromkeys(members) if member in risks]:
                draft.add_group(name, _unavailability(given))
                risks |= {member: (*risks[member], name) for member in ours}
            elif not has_nodes:
                left_out.append(quoted(name))
    if with_nodes:
        draft.warn(
            f"left the nodes out of {some(with_nodes)}, as a group holds only links; for nodes, "
            "set provisioning.disjoint=node and network.node_unavailability"
        )
    if left_out:
        draft.warn(f"left out {counted(len(left_out), 'group')} with no list of fibres: {some(left_out)}")
    if any(draft.groups.values()):
        draft.warn(
            "links fail by themselves as well as with their groups, unless network.unavailability_per_km=0"
        )
    return risks


def _unavailability(group: dict[str, str]) -> float:
    up = group.get("meanTimeToFailInHours", group.get("mttf"))
    down = group.get("meanTimeToRepairInHours", group.get("mttr"))
    if up == "Infinity":
        return 0.0
    to_fail, to_repair = to_number(up, "mean time to fail"), to_number(down, "mean time to repair")
    if to_fail is None or not to_repair:
        return 0.0
    if to_fail <= 0 or to_repair < 0:
        raise InputError("the mean times to fail and to repair must be above 0")
    return to_repair / (to_fail + to_repair)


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
