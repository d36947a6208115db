"""SNDlib's native and XML formats. Neither has lengths; a cost is read only if the user names it."""

import re

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.files.text import Lines, fault
from lambdaplane.scenarios.topologies.attributes import add_plain_link
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.xml_tree import Element

_SECTION = re.compile(r"([A-Za-z_]+)\s*\((\s*\))?")
_PAIR = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)"
_LINK_FIELDS = ("pre_installed_capacity", "pre_installed_capacity_cost", "routing_cost", "setup_cost")
_ENTRIES = {
    "NODES": (
        re.compile(r"([^\s()]+)(?:\s*\(\s*(?:([^\s(),]+),?\s+([^\s()]+)\s*)?\))?"),
        "id ( longitude latitude )",
    ),
    "LINKS": (re.compile(rf"{_PAIR}([^(]*).*"), "id ( source target ) ..."),
    "DEMANDS": (re.compile(rf"{_PAIR}\s*\S+\s+(\S+).*"), "id ( source target ) routing_unit value ..."),
}


def read_sndlib_native(lines: Lines, draft: Draft) -> None:
    """Read the NODES, LINKS and DEMANDS sections, each of one entry a line."""
    draft.format, draft.coordinates = "SNDlib native", "customary"
    add = {
        "NODES": lambda key, x, y: draft.add_node(key, None, x, y),
        "LINKS": lambda a, b, rest: add_plain_link(
            draft, (a, b), None, (), dict(zip(_LINK_FIELDS, rest.split(), strict=False))
        ),
        "DEMANDS": draft.add_demand,
    }
    section, opened, depth = "", 0, 0
    for number, line in enumerate(lines, 1):
        text = re.sub(r"(^|\s)#.*", "", line).strip()
        if not text or text.startswith(("?", "```")):
            continue
        with draft.at(number):
            if not depth:
                if not (header := _SECTION.fullmatch(text)):
                    raise InputError(f"expected a section such as 'NODES (', not {quoted(text)}")
                section, opened = header[1].upper(), number
            elif section in _ENTRIES and text != ")":
                pattern, form = _ENTRIES[section]
                if not (entry := pattern.fullmatch(text)) or text.count("(") != text.count(")"):
                    raise InputError(f"expected '{form}' in {section}, not {quoted(text)}")
                add[section](*entry.groups())
        depth += text.count("(") - text.count(")")
    if depth:
        raise fault(draft.origin, opened, f"the section {section} is never closed; is the file cut short?")


def read_sndlib_xml(root: Element, draft: Draft) -> None:
    """Read a <network> with a <networkStructure>."""
    draft.format = "SNDlib XML"
    for nodes in root.all("nodes"):
        kind = nodes.attributes.get("coordinatesType", "").lower()
        draft.coordinates = "degrees" if kind == "geographical" else "plane" if kind else "customary"
        for node in nodes.all("node"):
            with draft.at(node.line):
                draft.add_node(node.attributes.get("id"), None, node.text_of("x"), node.text_of("y"))
    for link in root.all("link"):
        with draft.at(link.line):
            fields = {child.tag: child.text for child in link.children}
            add_plain_link(draft, (link.text_of("source"), link.text_of("target")), None, (), fields)
    for demand in root.all("demand"):
        with draft.at(demand.line):
            draft.add_demand(
                demand.text_of("source"), demand.text_of("target"), demand.text_of("demandValue")
            )
