"""XML as a small tree with line numbers. Entities are refused, and nothing outside the file is read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from lambdaplane.files.limits import MAX_DEPTH
from lambdaplane.files.text import fault, too_deep
from lambdaplane.scenarios.topologies.draft import check_size


@dataclass(slots=True)
class Element:
    """An element, named without its namespace."""

    tag: str
    attributes: dict[str, str]
    line: int | None
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The text directly inside."""
        return "".join(self.pieces).strip()

    def own(self, tag: str) -> list["Element"]:
        """The children of this name."""
        return [child for child in self.children if child.tag == tag]

    def all(self, tag: str) -> Iterator["Element"]:
        """The elements of this name at any depth, in order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def text_of(self, tag: str) -> str | None:
        """The text of the first element of this name at any depth."""
        return next((element.text for element in self.all(tag)), None)


class _Builder(ContentHandler):
    def __init__(self, locator: Locator, origin: str) -> None:
        super().__init__()
        self.open = [Element("", {}, None)]
        self._where, self._origin = locator, origin
        self._seen: Counter[str] = Counter()

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        element = Element(name.rpartition(":")[2], dict(attrs.items()), self._where.getLineNumber())
        if len(self.open) > MAX_DEPTH:
            raise too_deep(self._origin, element.line)
        if self.open[-1].tag != "srg":  # Net2Plan's risk groups name nodes and links again.
            self._seen[element.tag] += 1
            check_size(self._seen["node"], self._seen["edge"] + self._seen["link"])
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        if self.open[-1].pieces or not content.isspace():
            self.open[-1].pieces.append(content)


def parse_xml(text: str, origin: str) -> Element:
    """Return the root element."""
    parser = DefusedExpatParser(forbid_external=False)  # A DOCTYPE may name a DTD; SAX does not fetch it.
    builder = _Builder(parser, origin)
    parser.setContentHandler(builder)
    try:
        parser.feed(text.lstrip())
        parser.close()
    except SAXParseException as error:
        raise fault(origin, error.getLineNumber(), f"not valid XML: {error.getMessage()}") from None
    except DefusedXmlException:
        cause = "it declares an XML entity, and these are never expanded"
        raise fault(origin, parser.getLineNumber(), cause) from None
    return builder.open[0].children[0]
