"""Writes a process's events to its log."""

import logging

from lambdaplane.live.commands import CommandReader
from lambdaplane.live.journal import Commanded, Entry, Observed
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.observations import Sent
from lambdaplane.protocols.origins import Origins
from lambdaplane.results.events import Happening, happening
from lambdaplane.results.wording.lines import Wording, origins_in_words
from lambdaplane.runtime.logs import is_logged, log_always
from lambdaplane.scenarios.schema import Scenario


class EventLogger:
    """One line for each event. Messages are left to a verbose log."""

    def __init__(self, scenario: Scenario, topology: Topology) -> None:
        self._wording = Wording(scenario, topology)
        self._commands = CommandReader()

    def take(self, entry: Entry) -> None:
        """Log whatever events an entry of the journal holds."""
        if isinstance(entry, Commanded):
            for told in self._commands.read(entry.time, entry):
                self._log(told, entry.origins)
        elif isinstance(entry, Observed) and (what := happening(entry.observation)):
            self._log(what, entry.origins)

    def _log(self, what: Happening, origins: Origins) -> None:
        level = logging.DEBUG if isinstance(what, Sent) else logging.INFO
        if level == logging.INFO or is_logged(level):
            log_always(
                level, self._wording.line(what), type=type(what).__name__, origin=origins_in_words(origins)
            )
