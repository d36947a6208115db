"""A checked workload, packed for a process that may share no files with this one."""

import dataclasses
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import Struct, field
from msgspec.structs import replace

from lambdaplane.errors import RunError
from lambdaplane.files.writing import writing_in
from lambdaplane.plugins.shipping import Shipped, received
from lambdaplane.scenarios.schema import Scenario, Transport
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import Workload, prepare


@cache
def own_version() -> str:
    """The version of lambdaplane in this process."""
    return version("lambdaplane")


class PackedWorkload(Struct, frozen=True):
    """All that one run reads."""

    scenario: Scenario
    loaded: LoadedTopology
    #: From checking the inputs where they lie, so that they name the user's files.
    warnings: tuple[str, ...]
    #: The file that `traffic.trace` names, compressed.
    trace: bytes | None = None
    plugins: tuple[Shipped, ...] = ()
    transport: Transport = "sim"
    version: str = field(default_factory=own_version)

    def with_seed(self, seed: int) -> "PackedWorkload":
        """The same inputs for another seed."""
        return replace(self, scenario=replace(self.scenario, seed=seed))

    @contextmanager
    def unpacked(self) -> Iterator[Workload]:
        """The workload, which can be played until the context ends."""
        if self.version != own_version():
            raise RunError(f"the worker has lambdaplane {own_version()}, not {self.version}")
        with ExitStack() as stack:
            stack.enter_context(received(self.plugins))
            if self.trace is None:
                yield self._workload(self.scenario)
                return
            folder = stack.enter_context(TemporaryDirectory(prefix="lambdaplane-"))
            traffic = self.scenario.traffic
            copy = Path(folder, "trace" + Path(traffic.trace or "").suffix)
            with writing_in(copy):
                copy.write_bytes(zlib.decompress(self.trace))
            yield self._workload(replace(self.scenario, traffic=replace(traffic, trace=str(copy))))

    def _workload(self, scenario: Scenario) -> Workload:
        records = tuple(each.record for each in self.plugins)
        return dataclasses.replace(prepare(scenario, self.loaded), warnings=self.warnings, plugins=records)
