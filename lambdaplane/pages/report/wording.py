"""Figures as a page prints them."""

from collections.abc import Sequence

from lambdaplane.files.names import counted
from lambdaplane.network.ranges import Range

ABSENT = "–"
_CAUSES = {"setup": "set-up", "link-state": "link state", "hello": "Hello"}


def number(value: float | None) -> str:
    """A count in full, and anything else to three figures or to the unit."""
    if value is None:
        return ABSENT
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"


def percent(share: float | None) -> str:
    """A share, which is never rounded to none or to all."""
    if share is None:
        return ABSENT
    return ">99.9\u00a0%" if 0.9995 <= share < 1 else f"{number(100 * share)}\u00a0%"


def seconds(value: float | None) -> str:
    """A duration, in milliseconds where it is short."""
    if value is None:
        return ABSENT
    return f"{number(1000 * value)}\u00a0ms" if 0 < value < 1 else f"{number(value)}\u00a0s"


def moment(time: float) -> str:
    """A time of the run, to the millisecond."""
    return f"{time:,.3f}\u00a0s"


def size(count: float) -> str:
    """Bytes, with decimal prefixes."""
    unit, prefix = next((it for it in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if count >= it[0]), (1, ""))
    return f"{number(count / unit)}\u00a0{prefix}B"


def cause(label: str) -> str:
    """A cause of the result files, in running text."""
    return _CAUSES.get(label, label.replace("OSPF-", "OSPF ").replace("PCEP-", "PCEP "))


def range_names(ranges: Sequence[Range]) -> list[str]:
    """Each range's band, and its lane if there are several."""
    return [clipped(it.band, 4) + f" lane {it.lane}" * any(other.lane for other in ranges) for it in ranges]


def bands(ranges: Sequence[Range]) -> str:
    """The bands and lanes of a spectrum, such as "C + L on 2 lanes"."""
    lanes = len({it.lane for it in ranges})
    return " + ".join(dict.fromkeys(it.band for it in ranges)) + f" on {counted(lanes, 'lane')}" * (lanes > 1)


def clipped(name: str, most: int = 18) -> str:
    """A name that fits a drawing."""
    return name if len(name) <= most else f"{name[: most - 1]}…"
