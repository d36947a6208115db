"""Reads a capture with tshark, a judge that shares no code with ours. Skips the test where it is absent."""

import shutil
import subprocess
from collections import defaultdict
from xml.etree import ElementTree

import pytest

_WARNING = 0x00600000  # The severity of an expert item.


class Frame:
    """One packet as tshark sees it: `frame["rsvp.msg"]` lists that field's values, as text, in order."""

    def __init__(self, packet):
        self._values = defaultdict(list)
        self._raw = defaultdict(list)
        #: All that tshark found wrong: anything malformed, an incorrect checksum, a warning or an error.
        self.complaints = []
        for element in packet.iter():
            name, caption = element.get("name", ""), element.get("showname", "")
            self._values[name].append(element.get("show"))
            self._raw[name].append(element.get("value"))
            if name.startswith("_ws.malformed") or "[incorrect" in caption or _is_warning(element):
                self.complaints.append(caption)

    def __getitem__(self, field):
        return self._values[field]

    def numbers(self, field):
        """Return a numeric field's values."""
        return [int(value, 0) for value in self[field]]

    def raw(self, field):
        """Return the bytes under each of a field's values."""
        return [bytes.fromhex(value) for value in self._raw[field]]


def _is_warning(element):
    if element.get("name") != "_ws.expert":
        return False
    return _is_serious(
        element.find("field[@name='_ws.expert.severity']").get("show"), element.get("showname")
    )


def _is_serious(severity, remark):
    # tshark looks for a SESSION in every Bundle, though one of Ack and Srefresh messages has none.
    return int(severity) >= _WARNING and "Unknown session type" not in remark


def _tshark(path, *options):
    program = shutil.which("tshark") or pytest.skip("tshark is not installed")
    command = [program, "-n", "-r", path, "-o", "ip.check_checksum:TRUE", *options]
    return subprocess.run(command, check=True, capture_output=True).stdout


def dissect(path, *options):
    """Return the Frame of each packet in a pcap file."""
    document = ElementTree.fromstring(_tshark(path, "-T", "pdml", *options))
    return [Frame(packet) for packet in document.iter("packet")]


def survey(path):
    """Quicker, for a long capture: each packet's length, and whether it ends a message, and is faulty."""
    fields = ["frame.len", "rsvp.msg", "_ws.malformed", "_ws.expert.severity", "_ws.expert.message"]
    output = _tshark(path, "-T", "fields", "-E", "aggregator=|", *[f"-e{field}" for field in fields])
    for line in output.decode().splitlines():
        length, message, malformed, severities, remarks = line.split("\t")
        items = zip(severities.split("|"), remarks.split("|"), strict=True) if severities else ()
        yield int(length), bool(message), bool(malformed) or any(_is_serious(*item) for item in items)
