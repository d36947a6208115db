"""The shortest way to write a set of labels as LABEL_SET objects (RFC 3473 §2.6). Sets are bit masks.

A form is given by its *span*, the labels that its inclusive ranges cover. The set's labels outside the span
go in one inclusive list, and the span's labels outside the set in one exclusive list. A span of 0 is the
plain list.

Two forms are never needed. An exclusive range is no shorter than ending one inclusive range and opening
another. Exclusions alone, or a range with an open end, would mean "every other label that you have", and
neighbours disagree on that while an extension spreads.

On the flexible grid a range also holds the centres half a slot from ours. Between two usable blocks those are
usable too, but beside a hole they are not, so there a range has no holes.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

# Bytes, with the object's header.
_RANGE = 16
_EMPTY_LIST = 8
_LABEL = 4
_FLEXI_RANGE = 24
_FLEXI_LABEL = 8
_RANGE_IN_LABELS = _RANGE // _LABEL
_ONES = re.compile("1+")


def runs(labels: int) -> Iterator[tuple[int, int]]:
    """Yield the first label of each run of consecutive ones, and the label after its last."""
    return map(re.Match.span, _ONES.finditer(f"{labels:b}"[::-1]))


def length(labels: int, span: int, flexible: bool = False) -> int:
    """Return the bytes of the objects that say `labels` with ranges over `span`."""
    each_range, each_label = (_FLEXI_RANGE, _FLEXI_LABEL) if flexible else (_RANGE, _LABEL)
    total = each_range * (span & ~(span << 1)).bit_count()
    if listed := labels & ~span:
        total += _EMPTY_LIST + each_label * listed.bit_count()
    if excluded := span & ~labels:
        total += _EMPTY_LIST + each_label * excluded.bit_count()
    return total


@lru_cache(4096)
def shortest(labels: int, flexible: bool = False) -> tuple[int, int]:
    """Return the length and the span of the shortest form.

    Each list has a header to pay for, so this tries the best span for each choice of lists.
    """
    if flexible:  # A run of three takes no more room as a range.
        firsts = labels & labels >> 1 & labels >> 2
        spans = 0, labels, firsts | firsts << 1 | firsts << 2
        return min((length(labels, span, True), span) for span in spans)
    holes = ~labels & (1 << labels.bit_length()) - (labels & -labels)
    best = min(
        (length(labels, 0), 0),  # No range.
        (length(labels, labels), labels),  # No list.
        (length(labels, span := _long_runs(labels)), span),  # No exclusive list.
        (length(labels, span := labels | holes & ~_long_runs(holes)), span),  # No inclusive list.
    )
    gaps = (holes & ~(holes << 1)).bit_count()
    if best[0] <= _RANGE + 2 * _EMPTY_LIST + _LABEL * gaps:  # With both lists, no gap is free.
        return best
    span = _best_with_both_lists(labels)
    return min(best, (length(labels, span), span))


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
