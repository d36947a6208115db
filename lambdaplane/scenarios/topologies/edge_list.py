"""What rows of links have in place of a header: their shape, counts above them, or networkx's attributes."""

import ast
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

from lambdaplane.files.names import counted, loose, quoted, some
from lambdaplane.files.numbers import KILOMETRES, MISSING, is_plain, split_unit
from lambdaplane.files.tables import Header, split
from lambdaplane.files.text import fault
from lambdaplane.scenarios.topologies.attributes import LENGTH, Record
from lambdaplane.scenarios.topologies.draft import Draft, check_size, is_nan

_SEPARATORS = ";\t,| "  # The first wins a tie: a semicolon is no decimal mark, and a space may be in a name.
_SAMPLE = 200  # rows
_MOST_TITLES = 5
_COUNTS = re.compile(r"[0-9]{1,18}([\s,;|]+[0-9]{1,18}){0,2}[\s,;|]*")
_ATTRIBUTES = re.compile(r"[\s,;|](\{(?:['\"].*)?\})\s*$")
_COUNT_IN_WORDS = re.compile(r"(nodes|links|edges)\W* \d+|\d+ (nodes|links|edges)", re.IGNORECASE)
_NUMPY = re.compile(r"\bnp\.\w+(?=\()")


def may_be_data(header: Header, lines: list[str]) -> bool:
    """Whether what passes for a header may be a link such as "A,B,100", or a comment or title above links."""
    cells = split(_ATTRIBUTES.sub("", _plain(lines[header.line - 1][:10_000])), header.separator)
    rows = [split(line, header.separator) for line in lines[:_SAMPLE]]
    if lines[header.line - 1].startswith("# "):
        first = next((row for row in rows[header.line :] if row and not row[0].startswith("#")), [])
        return len(first) != len(header.cells) or all(LENGTH.unit_in(cell) is None for cell in header.cells)
    if len(cells) == 2:
        return any(row[:2] != cells and set(cells) & set(row[:2]) for row in rows) or cells != header.cells
    return _fit(cells, header.separator) == 2


@dataclass
class EdgeList:
    """Rows of two nodes and perhaps a length. `lines` is the text with all else blanked out."""

    lines: list[str]
    header: Header
    _above: dict[int, str]  # The lines before the first link, by number.
    _attributes: dict[int, str]
    _comments: list[int]  # Those that might be links, as a name may start with #.

    @classmethod
    def find(cls, text: list[str]) -> Self | None:
        """The edge list that the text is, if it is one."""
        lines, attributes, comments = [], {}, []
        for number, line in enumerate(text, 1):
            if line.lstrip().startswith(("#", "```")):
                comments += [number] * bool(re.match(r"#\w", line))
                line = "\n"
            elif line.rstrip().endswith("}") and (found := _ATTRIBUTES.search(line[:10_000])):
                attributes[number], line = found[1], line[: found.start()] + "\n"
            lines.append(_plain(line))
        sample = dict(
            islice(((at, it) for at, it in enumerate(lines, 1) if it.strip(_SEPARATORS + "\n")), _SAMPLE)
        )
        separator = max(
            _SEPARATORS, key=lambda it: sum(_fit(split(line, it), it) for line in sample.values())
        )
        rows = {number: split(line, separator) for number, line in sample.items()}
        first = _first_link(rows, separator) or min(attributes, default=None)
        if first is None or any(line.count('"') % 2 for line in lines[: first - 1]):
            return None
        width = 2 + any(len(split(line, separator)) > 2 for line in lines[first - 1 :])
        above = {number: line.strip() for number, line in sample.items() if number < first}
        return cls(
            lines,
            Header(first - 1, separator, ["source", "target", "km"][:width], is_written=False),
            above,
            attributes,
            comments,
        )

    @property
    def has_attributes(self) -> bool:
        """Whether networkx has written values by name after the links' ends."""
        return bool(self._attributes)

    def with_attributes(self, links: list[Record], draft: Draft) -> list[Record]:
        """Add what networkx has written after each link's ends."""
        for line, link in links:
            if isinstance(line, int) and (text := self._attributes.get(line)):
                link.update(_literal(text, line, draft) | link)
        return links

    def counted_nodes(self, links: list[Record], draft: Draft) -> list[Record]:
        """The nodes that counts above the links promise, if any. A first row of counts leaves `links`."""
        counts = {line: text for line, text in self._above.items() if _COUNTS.fullmatch(text)}
        if titles := [quoted(text) for line, text in self._above.items() if line not in counts]:
            draft.warn(f"did not read the lines above the links: {some(titles)}")
        if not counts and self._starts_with_counts(links, draft):
            counts = {self.header.line + 1: self.lines[self.header.line]}
            del links[0]
        if not counts:
            columns = "source, target and km" if "km" in self.header.cells else "source and target"
            draft.warn(f"there is no header, so the columns are taken as {columns}")
            if self._comments:
                hidden = some([*map(str, self._comments)])
                draft.warn(f"took line {hidden} as a comment; for a name that starts with #, add a header")
            return []
        nodes, *others = (int(number) for text in counts.values() for number in re.findall("[0-9]+", text))
        with draft.at(min(counts)):
            check_size(nodes=nodes)
        if others[:1] == [nodes] and others[1:] and nodes not in _link_counts(links):
            del others[0]  # The size of a sparse matrix: its rows, columns and entries.
        if others and others[0] not in _link_counts(links):
            hint = "; is it cut short?" * (others[0] > len(links))
            draft.warn(f"the file promises {counted(others[0], 'link')} but lists {len(links)}{hint}")
        ends = _ends(links)
        if all(map(is_plain, ends)):
            return [(min(counts), {"id": str(number + ("0" not in ends))}) for number in range(nodes)]
        if len(ends) != nodes:
            draft.warn(f"the file promises {counted(nodes, 'node')} but its links have {len(ends)}")
        return []

    def _starts_with_counts(self, links: list[Record], draft: Draft) -> bool:
        """Whether a first row that has the shape of a link counts the nodes and the links after it."""
        line, rest = self.header.line + 1, links[1:]
        text = self.lines[line - 1].strip()
        numbers = re.findall("[0-9]+", text) if _COUNTS.fullmatch(text) else []
        if len(rest) < 2 or len(numbers) < 2:
            return False
        nodes, promised = map(int, numbers[:2])
        ends, pairs = _ends(rest), {frozenset(_ends([link])) for link in rest}
        numbered = [{str(first + at) for at in range(len(ends))} for first in (0, 1)]
        is_size = nodes == promised and len(numbers) == 3 and int(numbers[2]) in _link_counts(rest)
        if is_size:  # Of a sparse matrix, which may have empty rows. As a link it would be a self-loop.
            if not all(end.isdecimal() and len(end) < 19 and int(end) <= nodes for end in ends):
                return False
        elif nodes != len(ends) or ends not in numbered or promised not in _link_counts(rest):
            return False
        is_link = nodes != promised and (pair := {str(nodes), str(promised)}) <= ends and pair not in pairs
        draft.warn(
            f"line {line} matches the counts of nodes and links, "
            + (
                "but is read as a link; if it is counts, delete it"
                if is_link
                else "so it is not read as a link"
            )
        )
        return not is_link


def _plain(line: str) -> str:
    """A line without a comment at its end, or the tabs that only align its three cells."""
    if '"' not in line:
        line = re.sub(r"\s# .*", "", line)
    cells = [cell for cell in line.rstrip().split("\t") if cell.strip()]
    return "\t".join(cells) + "\n" if len(cells) == 3 else line


def _fit(cells: list[str], separator: str) -> int:
    """2 for two names and a length, 1 for two names, and 0 for what is no link."""
    names = cells[:2]
    if len(cells) not in (2, 3) or not all(names) or names[1] in ("=", "-", "--", "->"):
        return 0
    if separator == " " and re.search("[,;|]", "".join(names)) and not re.search(" ", "".join(names)):
        return 0
    if len(cells) == 2:
        return 1
    digits, unit = split_unit(cells[2])
    return 2 * bool((digits and unit in ("", *KILOMETRES)) or cells[2].lower() in MISSING or is_nan(cells[2]))


def _first_link(rows: dict[int, list[str]], separator: str) -> int | None:
    """The line of the first link, if the rows are links under nothing but counts and titles.

    A title shares no name with the rows. Nor does an unknown header, which has their width.
    """
    fits = {line: _fit(cells, separator) for line, cells in rows.items()}
    if 2 * sum(map(bool, fits.values())) < sum(len(cells) > 1 for cells in rows.values()):
        return None
    uses = Counter(loose(name) for cells in rows.values() for name in cells[:2])
    width = 3 if 2 * [*fits.values()].count(2) >= sum(map(bool, fits.values())) else 2
    for at, (line, cells) in enumerate(islice(rows.items(), _MOST_TITLES + 1)):
        is_counts = at == 0 and len(cells) < width and all(map(str.isdecimal, cells))
        if len(cells) < 2 or is_counts or _COUNT_IN_WORDS.fullmatch(" ".join(cells)):
            continue
        if fits[line] == 2 or any(uses[loose(name)] > 1 for name in cells[:2] if name):
            return line
        if len(cells) == width or (len(cells) > width and separator != " "):
            return line if fits[line] and cells[0].isdecimal() else None
    return None


def _ends(links: list[Record]) -> set[str]:
    return {loose(link[end]) for _, link in links for end in ("source", "target")}


def _link_counts(links: list[Record]) -> tuple[int, ...]:
    """What a file may give as its number of links: its rows, its pairs, or its fibres."""
    pairs = len({frozenset(_ends([link])) for link in links})
    return len(links), pairs, 2 * pairs


def _literal(text: str, line: int, draft: Draft) -> dict[str, Any]:
    try:
        return {str(name): value for name, value in ast.literal_eval(_NUMPY.sub("", text)).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise fault(
            draft.origin, line, f"the attributes {quoted(text)} are not plain values by name"
        ) from None
