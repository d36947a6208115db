"""The demands in a network's file, read as a topology's are. The file needs no links."""

import re
from collections import Counter
from dataclasses import dataclass, field

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.files.text import Lines
from lambdaplane.scenarios.matrices.weights import Weights
from lambdaplane.scenarios.topologies.detect import read_any
from lambdaplane.scenarios.topologies.draft import Draft

_DEFAULT_NAME = re.compile(r"(node[ _-]?)?\d+", re.IGNORECASE)


@dataclass
class _Demands(Draft):
    """A draft whose demands stand in for its list of nodes, if the file has none."""

    implied: set[str] = field(default_factory=set)

    def add_demand(self, source: object, target: object, weight: object) -> None:
        if len(self.nodes) == len(self.implied):
            for end in {str(end).strip() for end in (source, target) if end is not None} - self.implied:
                self.implied.add(end)
                self.add_node(end)
        super().add_demand(source, target, weight)


def read_network(text: str, weights: Weights) -> None:
    """Take the demands, and match their ends to the topology's nodes by name."""
    draft = _Demands(weights.origin, "", naming=weights.naming)
    if text.lstrip().startswith("<"):
        _read_xml(text, draft)
    elif text.lstrip().startswith("{"):
        read_any(text, draft)
    else:
        from lambdaplane.scenarios.topologies.sndlib import read_sndlib_native

        read_sndlib_native(Lines(text), draft)
    for warning in draft.warnings:
        weights.tell(warning)
    if not draft.demands:
        raise InputError(f"read as {draft.format}, it has no demand above 0 between two nodes")
    nodes = _matched(draft, weights)
    for (source, target), weight in draft.demands.items():
        weights.add(nodes[source], nodes[target], weight)


def _read_xml(text: str, draft: Draft) -> None:
    from lambdaplane.scenarios.topologies import net2plan, sndlib, xml_tree

    root = xml_tree.parse_xml(text, draft.origin)
    if root.own("demands") or root.own("networkStructure"):
        sndlib.read_sndlib_xml(root, draft)
    elif root.tag == "network":
        # A topology takes the demands of its fibres' layer. Here only a layer with demands will do.
        if layers := [layer for layer in root.own("layer") if layer.own("demand")]:
            chosen = max(layers, key=lambda layer: layer.attributes.get("isDefaultLayer") == "true")
            root.children = [*root.own("node"), *chosen.own("demand")]
            if len(layers) > 1:
                name = chosen.attributes.get("name") or chosen.attributes.get("id")
                draft.warn(f"of {len(layers)} layers with demands, took {quoted(name)}")
        net2plan.read_net2plan(root, draft)
    else:
        raise InputError(f"this XML, with the root {quoted(root.tag)}, is neither SNDlib's nor Net2Plan's")


def _matched(draft: _Demands, weights: Weights) -> dict[str, str]:
    """The topology's node for each end of a demand."""
    ends = dict.fromkeys(key for pair in draft.demands for key in pair)
    if draft.implied and draft.format == "Net2Plan":  # Its first version counts the nodes from 0.
        nodes = {str(position): name for position, name in enumerate(weights.by_position())}
        if beyond := [key for key in ends if key not in nodes]:
            raise InputError(f"a demand ends at node {quoted(beyond[0])}, not one of 0 to {len(nodes) - 1}")
        return nodes
    names = [node.name for node in draft.nodes.values()]
    if draft.format == "Net2Plan" and all(
        _DEFAULT_NAME.fullmatch(it) and not weights.is_node(it) for it in names
    ):
        if len(names) != len(weights.names):
            cause = f"its {len(names)} nodes have only default names, such as {quoted(names[0])}"
            raise InputError(f"{cause}, and the topology has {len(weights.names)} nodes")
        return dict(zip(draft.nodes, weights.by_position(), strict=True))
    nodes = {key: weights.node(draft.nodes[key].name) for key in ends}
    name, uses = Counter(nodes.values()).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} nodes with demands are called {quoted(name)}; give each its own name")
    return nodes
