"""Demand matrices in files of their own: tables, workbooks, or the demands of a network's file."""

import re
from collections.abc import Iterable
from pathlib import Path

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Naming
from lambdaplane.files.text import Lines, TextStream, Warn, located, read_text
from lambdaplane.files.workbook import choose_sheet, is_workbook
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.demand_rows import json_demands
from lambdaplane.scenarios.matrices.networks import read_network
from lambdaplane.scenarios.matrices.tabular import COLUMNS, is_matrix, read_columns, read_table
from lambdaplane.scenarios.matrices.weights import Weights
from lambdaplane.scenarios.topologies.build import Matrix

__all__ = ["read_matrix"]

_NETWORK = re.compile(r"\A\s*(<[?!\w]|\?SNDlib)|^[ \t]*(NODES|DEMANDS)[ \t]*\([ \t]*$", re.MULTILINE)
_JSON_NETWORK = re.compile(r'\A\s*\{.*?"(links|edges|elements)"\s*:', re.IGNORECASE | re.DOTALL)
_SHEET_NAMES = "matrix traffic demand demands traffic_matrix demand_matrix"


def read_matrix(
    path: Path, topology: Topology, warn: Warn, columns: Iterable[tuple[str, str]] = ()
) -> Matrix:
    """The weights above 0, by source and target as the topology names them.

    `columns` are the user's headings for the source, the target and the weight.
    """
    weights = Weights(str(path), topology.names, warn, Naming("traffic.columns", columns))
    rows = None
    if is_workbook(path):
        sheet = choose_sheet(path, _SHEET_NAMES, lambda it: is_matrix(it.lines(), weights), warn)
        weights.origin, text = sheet.origin(path), "".join(sheet.lines())
    else:
        text = _text(path, topology, warn)
        if path.is_file() and not _JSON_NETWORK.search(text):
            lines = TextStream(path, warn, topology.names)
            rows = json_demands(lines, topology.names, COLUMNS, warn, weights.naming)
    with located(weights.origin):
        if not text.strip():
            raise InputError("the file is empty")
        if _NETWORK.search(text) or _JSON_NETWORK.search(text):
            read_network(text, weights)
        elif rows:
            read_columns(rows, weights)
        else:
            read_table([*Lines(text)], weights)
        weights.naming.check([column.name for column in COLUMNS], weights.warn)
        return weights.matrix()


def _text(path: Path, topology: Topology, warn: Warn) -> str:
    """As for a trace, the topology's names tell a table's code page."""
    guesses: list[str] = []
    text = read_text(path, guesses.append)
    return "".join(TextStream(path, warn, topology.names)) if guesses else text
