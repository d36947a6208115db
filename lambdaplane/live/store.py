"""Keeps a switch's contents in a file, so that they outlive the agent's process."""

import hashlib
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import msgspec
from msgspec import Struct

from lambdaplane.agents.books.switch import Switch, SwitchImage
from lambdaplane.errors import InputError, RunError
from lambdaplane.network.grid import GridKind
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.schema import Band, Network

_REMEDY = "give --fresh to begin with an empty switch, or another --state"


class _Owner(Struct, frozen=True):
    network: str
    node: str
    topology: str
    wavelengths: int
    bidirectional: bool
    grid: GridKind = "fixed"
    slots: int = Network().slots
    guard: int = Network().guard
    bands: tuple[str | Band, ...] = ()
    lanes: int = 1


class _File(Struct, frozen=True):
    format: Literal[1]
    owner: _Owner
    image: SwitchImage


class SwitchFile:
    """One node's file. It is replaced in one step, so a killed process leaves either version whole."""

    def __init__(self, folder: Path, network: Network, topology: Topology, node: str, switch: Switch) -> None:
        self._path = folder / _file_name(network.name) / f"{_file_name(node)}.json"
        self._owner = _owner(network, topology, node)
        self._switch = switch
        self._saved: SwitchImage | None = None

    def load(self) -> bool:
        """Fill the switch from the file, and return whether there was one."""
        try:
            found = msgspec.json.decode(self._path.read_bytes(), type=_File)
        except FileNotFoundError:
            return False
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise InputError(f"{self._path}: is not a switch's file ({error}); {_REMEDY}") from None
        for key in _Owner.__struct_fields__:
            if getattr(found.owner, key) != getattr(self._owner, key):
                what = key if key in ("network", "node", "topology") else f"network.{key}"
                raise InputError(f"{self._path}: was written for another {what}; {_REMEDY}")
        self._switch.load(found.image)
        return True

    def save(self) -> None:
        """Write the switch's contents, if they have changed."""
        image = self._switch.image()
        if image == self._saved:
            return
        draft = self._path.with_suffix(".new")
        try:
            if self._saved is None:
                draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(msgspec.json.encode(_File(1, self._owner, image)))
            draft.replace(self._path)
        except OSError as error:
            raise RunError(f"{self._path}: cannot be written: {error.strerror}") from None
        self._saved = image


def folder_name(network: Network, topology: Topology) -> str:
    """A name that two networks share only if each could read the other's switches."""
    return hashlib.sha256(msgspec.json.encode(_owner(network, topology, ""))).hexdigest()[:12]


def _owner(network: Network, topology: Topology, node: str) -> _Owner:
    spectrum = network.wavelengths, network.bidirectional, network.grid, network.slots, network.guard
    return _Owner(network.name, node, topology.fingerprint, *spectrum, network.bands, network.lanes)


def _file_name(name: str) -> str:
    """Safe, short, and unique also where the file system ignores case."""
    return f"{quote(name, safe='')[:60]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
