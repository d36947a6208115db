"""Traces: lists of demands in CSV or JSON Lines, read and written as streams, or in a workbook."""

from lambdaplane.scenarios.traces.reader import Trace
from lambdaplane.scenarios.traces.writer import trace_lines, write_trace

__all__ = ["Trace", "trace_lines", "write_trace"]
