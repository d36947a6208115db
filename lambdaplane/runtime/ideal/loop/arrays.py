"""What the compiled loop works on. A set of slots is a row of 64-bit words: slot n is bit n."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lambdaplane.protocols.messages import BlockingReason
from lambdaplane.runtime.stretch import Records

Masks = NDArray[np.uint64]
Integers = NDArray[np.int64]
Numbers = NDArray[np.int32]
Floats = NDArray[np.float64]

#: The policies and assignment rules that the loop knows, in the order of their numbers.
POLICIES = ("first-fit", "least-cost", "least-loaded", "lowest-wavelength")
FIRST_FIT, LEAST_COST, LEAST_LOADED, LOWEST_WAVELENGTH, GIVEN = range(5)  # GIVEN: Python has decided.
RULES = ("first", "last", "exact-fit", "best-fit", "first-last-fit", "most-used", "least-used")
FIRST, LAST, EXACT_FIT, BEST_FIT, FIRST_LAST_FIT, MOST_USED, LEAST_USED = range(7)
#: The refusals that the loop finds for itself.
REASONS: tuple[BlockingReason | None, ...] = (None, "no-wavelength", "fragmented", "no-backup")
SERVED, NO_WAVELENGTH, FRAGMENTED, NO_BACKUP = range(4)
#: How a `backup` holds its slots.
LIT, DEDICATED, SHARED = range(3)

#: In these, `start` and `stop` bound the rows of another array: a route's fibres, a kind's options, an
#: option's backups. Routes of one `reach` have the same fits.
ROUTE = np.dtype([("start", "i4"), ("stop", "i4"), ("reach", "i8"), ("risk", "f8")], align=True)
KIND = np.dtype([("start", "i4"), ("stop", "i4"), ("refusal", "i4"), ("backup", "i4")], align=True)
OPTION = np.dtype([("start", "i4"), ("stop", "i4"), ("working", "i4")], align=True)
#: The block that a leg needs in the slots from `low` to below `high`. A width of 0 ends a list of them.
FIT = np.dtype([("width", "i4"), ("modulation", "i4"), ("low", "i4"), ("high", "i4")], align=True)
#: A lightpath that is up. `demand` is as in a CHANGE.
HELD = np.dtype([("leaves", "f8"), ("demand", "i4"), ("backup", "i4")], align=True)
#: The settings, the totals, and the limits beyond which a trigger or an extension may be due.
STATUS = np.dtype(
    [
        *((name, "i8") for name in ("policy", "rule", "wide", "slots", "measured")),
        ("sharing_limit", "f8"),
        *((name, "i8") for name in ("lightpaths", "working", "capacity", "changes", "blocked")),
        ("most_capacity", "f8"),
        ("most_external", "f8"),
        ("most_blocked", "i8"),
    ],
    align=True,
)


class Routes(NamedTuple):
    """The candidates of each kind of demand."""

    routes: Records
    fibres: Numbers
    risks: Masks  # By route.
    kinds: Records
    options: Records
    backups: Numbers
    fits: Records  # By reach and rate, from the lowest slots upwards.


class Spectrum(NamedTuple):
    """The book."""

    status: Records  # One STATUS.
    #: By fibre, as in a `View`.
    closed: Masks
    taken: Masks
    reserved: Masks
    #: By fibre, the slots that are taken and that nothing may share.
    barred: Masks
    #: Where each range begins, and last where the spectrum ends.
    bounds: Integers
    #: The slots that are not the last of a range.
    joined: Masks
    held: Records
    legs: Records  # Two for each row of `held`.
    #: The rows of `held` whose backups may share slots of each fibre, in its column, and how many they are.
    sharers: Numbers
    sharer_count: Integers
    #: By fibre and range, the external fragmentation and the entropy; and of each, two parts of the total.
    measures: Floats
    totals: Floats
    #: By range and length, what a free run adds to the entropy.
    entropies: Floats
    #: Scratch space: two sets of slots, two risks for each slot, and the ends of free runs.
    masks: Masks
    sums: Floats
    ends: Integers


class Traffic(NamedTuple):
    """The arrivals to play, and the columns to fill for them."""

    times: Floats
    holdings: Floats
    kind: Numbers
    rate: Numbers
    answers: Records
    legs: Records
    changes: Records
    spectra: Masks
