"""The compiled inner loop: ruin-and-recreate annealing on bit masks.

Each round takes a few lightpaths out and puts each back at its cheapest place, with noise. A set of
wavelengths is a row of 64-bit words. A place is a choice's number, a working and a backup wavelength.

Everything compiled is in this one file, because numba renews its cache only when this file changes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Masks = NDArray[np.uint64]
Word = np.uint64

WORD_BITS = 64
MOST_RUINED = 8

# Not plain integers, or numba would compile a function anew for each one passed to it.
_NONE, _WORKING, _BACKUP, _RELEASE, _TAKE = cast(list[int], np.array([-1, 0, 1, -1, 1], np.int64))
_ZERO, _ONE = Word(0), Word(1)
_EPSILON = 1e-7
_OPTIONS = {"_nrt": False, "error_model": "numpy"}  # Nothing here allocates, so no references are counted.


class Instance(NamedTuple):
    """The problem, which the kernel only reads. Route 0 is empty, and stands for an absent leg."""

    route_start: Integers  # Where each route's fibres begin in `fibres`.
    fibres: Integers
    first_choice: Integers  # By lightpath.
    routes: Integers  # [choice, leg]
    allowed: Masks  # [choice, leg, word]
    route_cost: Floats  # By choice.
    risk: Floats  # Of each choice's working route.
    least_cost: Floats  # By lightpath: no place adds less. Infinite for one that cannot move.
    dedicated: Integers
    home: Integers  # The places that changes are counted from.
    movable: Integers
    wavelengths: int
    hop_bits: int  # A hop's number is ((2 × lightpath + leg) << hop_bits) + its position on the leg.
    max_moves: int
    shunned: int  # A wavelength that costs for every leg on it, or −1.
    sharing_limit: float  # Infinite where rule 5 cannot bind.
    capacity_cost: float
    wavelength_cost: float
    change_cost: float


class Network(NamedTuple):
    """The solution being worked on."""

    lit: Masks  # [word, fibre]; a dedicated backup counts as lit.
    reserved: Masks  # [word, fibre]
    exposed: Masks  # [word, fibre, link]: the channels that a failure of the link would activate.
    room: Floats  # [fibre, wavelength]: the greatest risk that one more sharer may have.
    first_hop: Integers  # [fibre, wavelength]: heads the list of hops that hold the channel.
    next_hop: Integers
    legs_on: Integers  # By wavelength.
    paid_for: Masks  # The wavelengths that one more leg can use for nothing.
    moved: Integers  # How many lightpaths are away from home.
    place: Integers
    best: Integers
    ruined: Integers  # [position, lightpath and its old place]
    costs: Floats  # Of `place` and of `best`.
    random: Masks


def _compiled(function: Function) -> Function:
    # Left as calls, these would spend half their time passing the arrays.
    inner = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **inner)(function))


def _entry_point(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the package nor the user's cache folder can be written.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


@_compiled
def _uniform(random: Masks) -> float:
    """A number in [0, 1), from a 64-bit linear congruential generator with Knuth's constants."""
    random[0] = random[0] * Word(6364136223846793005) + Word(1442695040888963407)
    return float(np.int64(random[0] >> Word(11))) * 2.0**-53


@_compiled
def _below(random: Masks, count: int) -> int:
    return int(_uniform(random) * count)


@_compiled
def _bit(wavelength: int, word: int) -> Word:
    return _ONE << Word(wavelength & 63) if wavelength >> 6 == word else _ZERO


@_compiled
def _first_from(mask: Word, start: int) -> int:
    """The first set bit at or above `start`, or else the lowest."""
    above = mask >> Word(start) << Word(start)
    return int(np.int64(trailing_zeros(above if above else mask)))


@_compiled
def _update_room(instance: Instance, network: Network, fibre: int, wavelength: int) -> None:
    """Rule 5: the sharers' risks, less the least of them, must stay within the limit."""
    total, least = 0.0, math.inf
    hop = network.first_hop[fibre, wavelength]
    while hop != _NONE:
        risk = instance.risk[network.place[hop >> (instance.hop_bits + 1), 0]]
        total += risk
        least = min(least, risk)
        hop = network.next_hop[hop]
    slack = instance.sharing_limit - total
    network.room[fibre, wavelength] = slack + least if slack >= 0 else -1.0


@_compiled
def _link_hop(network: Network, fibre: int, wavelength: int, hop: int, sign: int) -> bool:
    """Add a hop to a channel's holders, or remove it. Returns whether it is, or was, the only one."""
    first = network.first_hop[fibre, wavelength]
    if sign > 0:
        network.next_hop[hop] = first
        network.first_hop[fibre, wavelength] = hop
        return bool(first == _NONE)
    if first == hop:
        network.first_hop[fibre, wavelength] = network.next_hop[hop]
        return bool(network.next_hop[hop] == _NONE)
    while network.next_hop[first] != hop:
        first = network.next_hop[first]
    network.next_hop[first] = network.next_hop[hop]
    return False


@_compiled
def _count_leg(instance: Instance, network: Network, wavelength: int, sign: int) -> float:
    network.legs_on[wavelength] += sign
    if wavelength == instance.shunned:
        return instance.wavelength_cost
    if network.legs_on[wavelength] != (sign > 0):
        return 0.0
    network.paid_for[wavelength >> 6] ^= _bit(wavelength, wavelength >> 6)
    return instance.wavelength_cost


@_compiled
def _toggle(instance: Instance, network: Network, lightpath: int, sign: int) -> float:
    """Take (+1) or release (−1) a lightpath's place, and return the change in cost."""
    choice = network.place[lightpath, 0]
    cost, moved = instance.route_cost[choice], choice != instance.home[lightpath, 0]
    working = instance.routes[choice, 0]
    for leg in range(2):
        route, wavelength = instance.routes[choice, leg], network.place[lightpath, 1 + leg]
        if route == 0:
            continue
        if instance.home[lightpath, 1 + leg] != wavelength and instance.home[lightpath, 1 + leg] != _NONE:
            cost += instance.change_cost
            moved = True
        cost += _count_leg(instance, network, wavelength, sign)
        word, start = wavelength >> 6, instance.route_start[route]
        bit, shared = _bit(wavelength, word), leg == _BACKUP and not instance.dedicated[lightpath]
        for position in range(instance.route_start[route + 1] - start):
            fibre = instance.fibres[start + position]
            hop = ((2 * lightpath + leg) << instance.hop_bits) + position
            if _link_hop(network, fibre, wavelength, hop, sign):
                cost += instance.capacity_cost
                if shared:
                    network.reserved[word, fibre] ^= bit
                else:
                    network.lit[word, fibre] ^= bit
            if shared:  # By rule 4 no two sharers set the same bit.
                for at in range(instance.route_start[working], instance.route_start[working + 1]):
                    network.exposed[word, fibre, instance.fibres[at] >> 1] ^= bit
                if instance.sharing_limit < math.inf:
                    _update_room(instance, network, fibre, wavelength)
    network.moved[0] += sign * moved
    return float(sign * cost)


@_compiled
def _shareable(instance: Instance, network: Network, choice: int, word: int, fibre: int, among: Word) -> Word:
    """Those of the reserved channels `among` that a choice's backup may join."""
    working = instance.routes[choice, 0]
    for at in range(instance.route_start[working], instance.route_start[working + 1]):
        among &= ~network.exposed[word, fibre, instance.fibres[at] >> 1]  # Rule 4.
    if instance.sharing_limit < math.inf:
        left = among
        while left:
            position = trailing_zeros(left)
            left &= left - _ONE
            if instance.risk[choice] > network.room[fibre, (word << 6) + np.int64(position)]:  # Rule 5.
                among ^= _ONE << position
    return among


@_compiled
def _cheapest_wavelength(
    instance: Instance, network: Network, lightpath: int, choice: int, leg: int, beside: int, start: int
) -> tuple[int, float]:
    """The best wavelength for one leg and its cost, given that the other leg will be on `beside`."""
    route, home = instance.routes[choice, leg], instance.home[lightpath, 1 + leg]
    shares = leg == _BACKUP and not instance.dedicated[lightpath]
    first, last = instance.route_start[route], instance.route_start[route + 1]
    best, best_cost = _NONE, math.inf
    for word in range(len(network.paid_for)):
        usable = instance.allowed[choice, leg, word]
        ones = twos = fours = eights = _ZERO  # Counts, for every wavelength at once, the channels shared.
        for at in range(first, last):
            fibre = instance.fibres[at]
            reserved = network.reserved[word, fibre]
            usable &= ~network.lit[word, fibre]  # Rule 2.
            carry = _ZERO
            if shares and reserved & usable:
                carry = _shareable(instance, network, choice, word, fibre, reserved & usable)
            usable &= carry | ~reserved
            if not usable:
                break
            ones, carry = ones ^ carry, ones & carry
            twos, carry = twos ^ carry, twos & carry
            fours, carry = fours ^ carry, fours & carry
            eights |= carry
        paid_for = network.paid_for[word] | _bit(beside, word)
        own = (
            _bit(home, word) if instance.change_cost or instance.max_moves < len(instance.movable) else _ZERO
        )
        for kind in (own, paid_for if instance.wavelength_cost else _ZERO, usable):
            among = usable & kind
            if not among:
                continue
            shared = 0
            for plane in (eights, fours, twos, ones):
                shared = 2 * shared + (among & plane != _ZERO)
                among = among & plane if among & plane else among
            wavelength = (word << 6) + _first_from(among, start)
            cost = instance.capacity_cost * (last - first - shared)
            cost += instance.change_cost * (home != wavelength and home != _NONE)
            cost += instance.wavelength_cost * (paid_for & _bit(wavelength, word) == _ZERO)
            if cost < best_cost:
                best, best_cost = wavelength, cost
    return best, best_cost


@_compiled
def _recreate(
    instance: Instance, network: Network, lightpath: int, only: int, allowance: float, noise: float
) -> bool:
    """Choose a place for a lightpath that is out, costing no more than the allowance.

    Unless `only` is −1, no other choice than that will do.
    """
    span = min(instance.wavelengths, WORD_BITS)
    starts = _below(network.random, span), _below(network.random, span)
    best_cost, route, working, working_cost = math.inf, _NONE, _NONE, math.inf
    for choice in range(instance.first_choice[lightpath], instance.first_choice[lightpath + 1]):
        if only != _NONE and choice != only:
            continue
        if instance.routes[choice, 0] != route:
            route = instance.routes[choice, 0]
            working, working_cost = _cheapest_wavelength(
                instance, network, lightpath, choice, _WORKING, _NONE, starts[0]
            )
        cost, backup = working_cost + instance.route_cost[choice], _NONE
        jitter = noise * _uniform(network.random)
        if cost > allowance or cost + jitter >= best_cost:
            continue
        if instance.routes[choice, 1]:
            backup, backup_cost = _cheapest_wavelength(
                instance, network, lightpath, choice, _BACKUP, working, starts[1]
            )
            cost += backup_cost
        if cost <= allowance and cost + jitter < best_cost:
            best_cost = cost + jitter
            _assign(network.place, lightpath, choice, working, backup)
    return best_cost < math.inf


@_compiled
def _assign(places: Integers, lightpath: int, choice: int, working: int, backup: int) -> None:
    places[lightpath, 0], places[lightpath, 1], places[lightpath, 2] = choice, working, backup


@_compiled
def _neighbour(instance: Instance, network: Network, lightpath: int) -> int:
    """A lightpath that holds a channel which this one might want, or −1."""
    first = instance.first_choice[lightpath]
    choice = network.place[lightpath, 0]
    if _uniform(network.random) < 0.5:
        choice = first + _below(network.random, instance.first_choice[lightpath + 1] - first)
    leg = int(instance.routes[choice, 1] != 0 and _uniform(network.random) < 0.7)
    route = instance.routes[choice, leg]
    start = instance.route_start[route]
    fibre = instance.fibres[start + _below(network.random, instance.route_start[route + 1] - start)]
    wavelength = network.place[lightpath, 1 + leg]
    if wavelength == _NONE or _uniform(network.random) < 0.5:
        wavelength = _below(network.random, instance.wavelengths)
    hop = network.first_hop[fibre, wavelength]
    return _NONE if hop == _NONE else int(hop >> (instance.hop_bits + 1))


@_compiled
def _ruin(instance: Instance, network: Network) -> tuple[int, float]:
    """Take some lightpaths out. Returns how many, and the change in cost."""
    ruined, count, change = network.ruined, 0, 0.0
    for _ in range(1 + _below(network.random, MOST_RUINED)):
        lightpath = _NONE
        for _ in range(4 if count else 0):
            if lightpath == _NONE:
                lightpath = _neighbour(instance, network, ruined[_below(network.random, count), 3])
        if lightpath == _NONE or instance.least_cost[lightpath] == math.inf:
            lightpath = instance.movable[_below(network.random, len(instance.movable))]
        taken = False
        for position in range(count):
            taken |= ruined[position, 3] == lightpath
        if not taken:
            other = _below(network.random, count + 1)  # They go back in a random order.
            for column in range(4):
                ruined[count, column] = ruined[other, column]
                ruined[other, column] = network.place[lightpath, column] if column < 3 else lightpath
            change += _toggle(instance, network, lightpath, _RELEASE)
            count += 1
    return count, change


@_compiled
def _round(instance: Instance, network: Network, temperature: float, noise: float) -> None:
    ruined = network.ruined
    count, change = _ruin(instance, network)
    allowance = _EPSILON - temperature * math.log(1 - _uniform(network.random))  # Metropolis, drawn early.
    for position in range(count):
        allowance -= instance.least_cost[ruined[position, 3]]
    placed = 0
    while placed < count and network.moved[0] <= instance.max_moves:
        lightpath = ruined[placed, 3]
        allowance += instance.least_cost[lightpath]
        only = _NONE
        if network.moved[0] == instance.max_moves:
            only = instance.home[lightpath, 0]
        if not _recreate(instance, network, lightpath, only, allowance - change, noise):
            break
        change += _toggle(instance, network, lightpath, _TAKE)
        placed += 1
    if placed == count and network.moved[0] <= instance.max_moves:
        network.costs[0] += change
        return
    for position in range(placed):
        _toggle(instance, network, ruined[position, 3], _RELEASE)
    for position in range(count):
        lightpath = ruined[position, 3]
        _assign(network.place, lightpath, ruined[position, 0], ruined[position, 1], ruined[position, 2])
        _toggle(instance, network, lightpath, _TAKE)


@_entry_point
def run(instance: Instance, network: Network, rounds: int, temperature: float, noise: float) -> None:
    """Anneal at one temperature. A network whose costs are not yet known first takes its places."""
    if math.isnan(network.costs[0]):
        network.costs[0] = 0.0
        for lightpath in range(len(network.place)):
            network.costs[0] += _toggle(instance, network, lightpath, _TAKE)
        network.costs[1] = network.costs[0]
    for _ in range(rounds):
        _round(instance, network, temperature, noise)
        if network.costs[0] < network.costs[1] - _EPSILON:
            network.costs[1] = network.costs[0]
            for lightpath in range(len(network.place)):
                for column in range(3):
                    network.best[lightpath, column] = network.place[lightpath, column]
