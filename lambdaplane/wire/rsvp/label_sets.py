"""The shortest way to write a set of labels as LABEL_SET objects (RFC 3473 §2.6). Sets are bit masks.

A form is given by its *span*, the labels that its inclusive ranges cover. The set's labels outside the span
go in one inclusive list, and the span's labels outside the set in one exclusive list. A span of 0 is the
plain list.

Two forms are never needed. An exclusive range is no shorter than ending one inclusive range and opening
another. Exclusions alone, or a range with an open end, would mean "every other label that you have", and
neighbours disagree on that while an extension spreads.

On the flexible grid a range also holds the centres half a slot from ours. Between two usable blocks those are
usable too, but beside a hole they are not, so there a range has no holes.

No range of labels passes from one band or lane to the next. A set that would overflow a datagram has no span,
and is sent as bitmaps.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from lambdaplane.wire.bitmaps import bitmap_size
from lambdaplane.wire.labels import LabelSpace

# Bytes, with the object's header.
_RANGE = 16
_EMPTY_LIST = 8
_LABEL = 4
_FLEXI_RANGE = 24
_FLEXI_LABEL = 8
_RANGE_IN_LABELS = _RANGE // _LABEL
_COST = 2
#: For a set and its costs. It leaves 5,000 of a datagram's bytes to the rest of a Path.
_ROOM = 60_500
_ONES = re.compile("1+")


@lru_cache(4096)
def form(
    labels: int, flexible: bool, space: LabelSpace, as_list: bool, priced: bool
) -> tuple[int, int | None]:
    """Return the length and the span of a set as it is sent. A `priced` one has a cost for each label."""
    total, span = (_length(labels, 0, flexible), 0) if as_list else _range_by_range(labels, flexible, space)
    if total + _COST * priced * labels.bit_count() <= _ROOM:
        return total, span
    each = _EMPTY_LIST + (_FLEXI_LABEL if flexible else _LABEL)
    return sum(each + bitmap_size(mask.bit_length()) for _, mask in bitmaps(labels, flexible, space)), None


def longest_list(*, flexible: bool, priced: bool) -> int:
    """Return the most labels that a Path can list."""
    return (_ROOM - _EMPTY_LIST) // ((_FLEXI_LABEL if flexible else _LABEL) + _COST * priced)


def bitmaps(labels: int, flexible: bool, space: LabelSpace) -> Iterator[tuple[int, int]]:
    """Yield the first slot of each band on each lane that has any of the labels, and those as a mask."""
    return ((it.first, part) for it in space.ranges(flexible) if (part := it.part(labels)))


def runs(labels: int) -> Iterator[tuple[int, int]]:
    """Yield the first label of each run of consecutive ones, and the label after its last."""
    return map(re.Match.span, _ONES.finditer(f"{labels:b}"[::-1]))


def _length(labels: int, span: int, flexible: bool = False) -> int:
    """Return the bytes of the objects that say `labels` with ranges over `span`."""
    each_range, each_label = (_FLEXI_RANGE, _FLEXI_LABEL) if flexible else (_RANGE, _LABEL)
    total = each_range * (span & ~(span << 1)).bit_count()
    if listed := labels & ~span:
        total += _EMPTY_LIST + each_label * listed.bit_count()
    if excluded := span & ~labels:
        total += _EMPTY_LIST + each_label * excluded.bit_count()
    return total


def _range_by_range(labels: int, flexible: bool, space: LabelSpace) -> tuple[int, int]:
    """The shortest form, found with the bands and lanes set so far apart that no range bridges two."""
    if len(space.own) < 2:
        return _shortest(labels, flexible)
    apart = [it._replace(first=it.first + _RANGE_IN_LABELS * n) for n, it in enumerate(space.own)]
    pairs = list(zip(space.own, apart, strict=True))
    total, span = _shortest(sum(own.part(labels) << moved.first for own, moved in pairs), flexible)
    return total, sum(moved.part(span) << own.first for own, moved in pairs)


def _shortest(labels: int, flexible: bool) -> tuple[int, int]:
    """Return the length and the span of the shortest form.

    Each list has a header to pay for, so this tries the best span for each choice of lists.
    """
    if flexible:  # A run of three takes no more room as a range.
        firsts = labels & labels >> 1 & labels >> 2
        spans = 0, labels, firsts | firsts << 1 | firsts << 2
        return min((_length(labels, span, True), span) for span in spans)
    holes = ~labels & (1 << labels.bit_length()) - (labels & -labels)
    best = min(
        (labels and _EMPTY_LIST + _LABEL * labels.bit_count(), 0),  # No range.
        (_RANGE * (labels & ~(labels << 1)).bit_count(), labels),  # No list.
        (_length(labels, span := _long_runs(labels)), span),  # No exclusive list.
        (_length(labels, span := labels | holes & ~_long_runs(holes)), span),  # No inclusive list.
    )
    gaps = (holes & ~(holes << 1)).bit_count()
    if best[0] <= _RANGE + 2 * _EMPTY_LIST + _LABEL * gaps:  # With both lists, no gap is free.
        return best
    span = _best_with_both_lists(labels)
    return min(best, (_length(labels, span), span))


def _long_runs(labels: int) -> int:
    """The runs of four or more, which take no more room as a range than in a list."""
    firsts = labels & labels >> 1 & labels >> 2 & labels >> 3
    return firsts | firsts << 1 | firsts << 2 | firsts << 3


def _best_with_both_lists(labels: int) -> int:
    """The span that saves most: a range saves a word for each label in it, and costs one for each hole.

    This is the maximum-sum problem for disjoint segments, in one pass. It keeps the best span so far, and the
    best whose last range reaches the present run.
    """
    best = best_saving = earlier = first = end = 0
    saving = -_RANGE_IN_LABELS
    for start, stop in runs(labels):
        saving -= start - end
        if saving <= best_saving - _RANGE_IN_LABELS:  # A new range does better than bridging the gap.
            saving, earlier, first = best_saving - _RANGE_IN_LABELS, best, start
        saving += stop - start
        end = stop
        if saving > best_saving:
            best, best_saving = earlier | (1 << stop) - (1 << first), saving
    return best
