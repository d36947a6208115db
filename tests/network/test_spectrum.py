"""Blocks, widths and fragmentation, against lists of slots and the benchmark's own figures."""

from itertools import groupby
from math import log
from types import SimpleNamespace

import pytest

from lambdaplane.network.blocks import bits_in, block, runs, spanned, starts
from lambdaplane.network.book import Book
from lambdaplane.network.fragmentation import Fragmentation, fragmentation
from lambdaplane.network.grid import FIXED, Fit, Grid
from lambdaplane.network.optics import Modulation
from lambdaplane.network.state import Leg
from tests.network.cases import lightpath, network


def test_block_arithmetic_on_every_mask_of_nine_slots():
    for mask in range(1 << 9):
        slots = {n for n in range(9) if mask >> n & 1}
        found = [
            (min(run := list(it)), len(run)) for free, it in groupby(range(9), slots.__contains__) if free
        ]
        assert list(runs(mask)) == found
        for width in range(1, 11):
            fitting = [n for n in range(9) if slots.issuperset(range(n, n + width))]
            assert list(bits_in(starts(mask, width))) == fitting
            assert set(bits_in(spanned(mask, width))) == {n + k for n in slots for k in range(width)}
    assert starts(block(1000, 24), 24) == 1 << 1000


def km(length):
    return SimpleNamespace(km=length)


@pytest.mark.parametrize(
    ("length", "gbps", "width", "modulation"),
    [
        (625, 100, 3, "16QAM"),
        (sum([0.1] * 6250), 100, 3, "16QAM"),
        (100, 25, 2, "16QAM"),
        (626, 100, 4, "8QAM"),
        (1250, 75, 3, "8QAM"),
        (1250, 76, 4, "8QAM"),
        (2500, 100, 5, "QPSK"),
        (1e6, 100, 9, "BPSK"),
    ],
)
def test_the_benchmarks_widths(length, gbps, width, modulation):
    assert Grid("flexible").fit(km(length), gbps) == Fit(width, modulation)
    assert FIXED.fit(km(length), gbps) == Fit(1, None)


def test_the_best_mode_depends_on_the_rate_and_may_take_several_carriers():
    modes = Modulation(rate=100, width=3, reach=3000), Modulation("400ZR", rate=400, width=6, reach=500)
    grid = Grid("flexible", 0, modes)
    assert grid.fit(km(400), 100) == Fit(3, "100G/3")
    assert grid.fit(km(400), 500) == Fit(12, "400ZR")
    assert grid.fit(km(600), 500) == Fit(15, "100G/3")
    assert grid.fit(km(3001), 1) is None


@pytest.mark.parametrize(
    "given", [{}, {"rate": 100}, {"bits": 2, "width": 3}, {"bits": 2, "rate": 1, "width": 3}]
)
def test_a_modulation_is_a_format_or_a_mode(given):
    with pytest.raises(ValueError, match="either"):
        Modulation("x", **given)


def test_fragmentation():
    assert fragmentation(0, 8) == fragmentation(0xFF, 8) == Fragmentation(0, 0)
    assert fragmentation(0b0011_1100, 8).external == 0
    found = fragmentation(0b1110_0001, 8)
    assert (found.external, found.entropy) == pytest.approx((1 / 4, -3 / 8 * log(3 / 8) - 1 / 8 * log(1 / 8)))
    held = lightpath("x", Leg(("B", "A"), 1, 4))
    assert Book.of_state(network("AB BC", held, wavelengths=8)).fragmentation().external == 1 / 4 / 4
    assert (
        Book.of_state(network("AB BC", held, wavelengths=8, bidirectional=True)).fragmentation().external
        == 1 / 4 / 2
    )
