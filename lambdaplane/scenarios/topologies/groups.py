"""Shared-risk groups: their names as files write them, and their unavailabilities."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.limits import MAX_NAME_BYTES
from lambdaplane.files.names import checked_name, counted, loose, quoted, some
from lambdaplane.network.topology import Group, Link
from lambdaplane.scenarios.topologies.draft import Draft, Place, as_key, listed_names


def group_name(value: object) -> str:
    """A group's name as text."""
    if isinstance(value, list | bool):
        raise InputError(f"a group's name must be text or a number, not {quoted(value)}")
    if not (name := checked_name(as_key(value, "group's name"), "group name", MAX_NAME_BYTES)):
        raise InputError("a group has no name")
    return name


def named_groups(draft: Draft, values: Sequence[tuple[Place, object]]) -> list[tuple[str, ...]]:
    """Each link's groups. A list is taken at its word. Text is parted, and its spellings are joined."""
    found, typed = [], []
    for place, value in values:
        with draft.at(place):
            found.append([*map(group_name, listed_names(value))])
        typed += [] if isinstance(value, list) else found[-1:]
    alone = {loose(name) for names in found for name in names}
    several = {name: None for names in typed for name in names if _is_several(name, alone)}
    if worded := [quoted(name) for name in several if not name.replace(" ", "").isdecimal()]:
        draft.warn(f"took the spaces in {some(worded)} to part the names of groups")
    for names in typed:
        names[:] = [word for name in names for word in (name.split() if name in several else [name])]
    uses = Counter(name for names in typed for name in names)
    usual = {loose(name): name for name, _ in reversed(uses.most_common())}
    if changed := [f"{quoted(name)} as {quoted(to)}" for name in uses if (to := usual[loose(name)]) != name]:
        draft.warn(f"read the groups {some(changed)}")
    for names in typed:
        names[:] = [usual[loose(name)] for name in names]
    return [tuple(dict.fromkeys(names)) for names in found]


def groups_of(draft: Draft, links: Iterable[Link], given: Mapping[str, float]) -> list[Group]:
    """The groups that links name. The scenario's unavailabilities, `given`, go before the file's."""
    sizes = Counter(name for link in links for name in link.risks)
    for name in given:
        if name not in sizes:
            hint = suggestion(name[:300], sizes)
            raise InputError(f"network.group_unavailability names {quoted(name)}, which no link does{hint}")
    if unused := [quoted(name) + suggestion(name, sizes) for name in draft.groups if name not in sizes]:
        draft.warn(f"left out {counted(len(unused), 'group')} that no link is in: {some(unused)}")
    known = draft.groups | dict(given)
    if single := [quoted(name) for name, size in sizes.items() if size == 1 and name not in known]:
        draft.warn(f"a group with one link and no unavailability has no effect: {some(single)}")
    return [Group(name, known.get(name, 0.0)) for name in sizes]


def _is_several(name: str, alone: set[str]) -> bool:
    """ "Rhine bridge" is one name. "3 7" is two, and so is "east west" if a link has "east" by itself."""
    words = name.split()
    return len(words) > 1 and (
        all(map(str.isdecimal, words)) or any(loose(word) in alone and not word.isdecimal() for word in words)
    )
