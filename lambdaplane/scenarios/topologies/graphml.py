"""GraphML, as the Topology Zoo, networkx, Gephi and yEd write it."""

from lambdaplane.errors import InputError
from lambdaplane.scenarios.topologies.attributes import Record, add_graph
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.xml_tree import Element


def read_graphml(root: Element, draft: Draft) -> None:
    """Read the file's one graph, with any graphs nested in it."""
    draft.format = "GraphML"
    graphs = root.own("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, not {len(graphs)}")
    graph, keys = graphs[0], {key.attributes.get("id", ""): key for key in root.all("key")}
    if next(graph.all("hyperedge"), None):
        raise InputError("a <hyperedge> is not a link between two nodes")
    draft.directed = graph.attributes.get("edgedefault") == "directed"
    about = _data(graph, keys)
    draft.name = about.get("label") or about.get("name") or draft.name
    nodes, groups = [], []
    for node in graph.all("node"):
        nodes.append(_record(node, keys, ("id",), "NodeLabel"))
        if node.own("graph") or "yfiles.foldertype" in node.attributes:
            groups.append(nodes[-1])
    edges = [_record(edge, keys, ("source", "target"), "EdgeLabel") for edge in graph.all("edge")]
    add_graph(draft, nodes, edges, groups, draft.naming)


def _record(element: Element, keys: dict[str, Element], own: tuple[str, ...], drawn: str) -> Record:
    """A node or an edge. The label that yEd has `drawn` counts where the data gives none."""
    data = _data(element, keys)
    if not any(text for name, text in data.items() if name.lower() in ("label", "name")):
        data["label"] = element.text_of(drawn) or ""
    return element.line, data | {name: element.attributes.get(name) for name in own}


def _data(element: Element, keys: dict[str, Element]) -> dict[str, str]:
    """An element's attributes by their declared names, with the declared defaults."""
    values = {
        name: default
        for name, key in keys.items()
        if key.attributes.get("for", "all") in (element.tag, "all") and (default := key.text_of("default"))
    }
    values |= {data.attributes.get("key", ""): data.text for data in element.own("data")}
    return {
        keys[name].attributes.get("attr.name", name) if name in keys else name: it
        for name, it in values.items()
    }
