"""What the kernel works on.

A *route* is a row of `WorkTables.routes`: a path, with the width of the block on it. Route 0 is empty, and
stands for an absent leg. A *place* is a row of four: the two legs' routes, then their first slots. A
lightpath's *home* is its place in the state that is being consolidated.
"""

from typing import NamedTuple

from lambdaplane.controller.optimiser.kernel.compiling import Floats, Indices, Integers, Masks, constants

MOST_RUINED = 16
#: Each leg has this many routes to write found paths in: its present one, the best so far of those tried,
#: the one being tried, and that of the best solution.
OWN_ROUTES = 4

NONE, WORKING, BACKUP, RELEASE, TAKE = constants(-1, 0, 1, -1, 1)
SLOT = 2  # Added to a leg, the column of its first slot in a place.
#: The columns of `WorkTables.routes`. From START on, `items` has the route's fibres and then its risks.
START, HOPS, RISKS, WIDTH = range(4)
#: How a backup holds its channels.
SHARED, DEDICATED, LIT = range(3)
#: What may be found anew for a lightpath, beyond its listed candidates: a backup route; that and the working
#: block; both routes.
NOTHING, BACKUP_ROUTE, WORKING_SLOT, BOTH_ROUTES = range(4)
#: The entries of `WorkTables.counts`: lightpaths away from home, the work done, the length
#: of `changed`, and the latest number used to mark links or risks.
MOVED, WORK, CHANGED, MARK = range(4)
#: The entries of `WorkTables.costs`.
CURRENT, BEST = range(2)


class Instance(NamedTuple):
    """The problem, which the kernel only reads."""

    first_candidate: Integers  # By lightpath.
    candidates: Integers  # [candidate, leg]: the route.
    allowed: Masks  # [candidate, leg, word]: the first slots.
    surplus_cost: Floats  # By candidate.
    least_cost: Floats  # By lightpath: no place adds less. Infinite for one that cannot move.
    backup_kind: Integers
    home: Integers  # The places that changes are counted from.
    movable: Integers
    band: Masks  # Every slot.
    prices: Floats  # Of a fibre's first channel, its second, and so on.
    slots: int
    first_own_route: int
    holding_bits: int  # A holding's number is ((2 × lightpath + leg) << holding_bits) + its channel's.
    max_moves: int
    vacated: int  # A slot to empty, which costs for every leg on it, or −1.
    spread: int  # Of equal blocks, the first is taken from a random slot below this.
    sharing_limit: float  # Infinite where rule 5 cannot bind.
    packing_cost: float  # For each channel, times its slot.
    wavelength_cost: float
    change_cost: float


class WorkTables(NamedTuple):
    """The solution being worked on: its routes, who holds each channel, and the best that it has been."""

    routes: Integers
    items: Indices
    risk: Floats  # By route.
    firsts: Masks  # [route, word]: the first slots at which its block lies in one range, and is within reach.
    closed: Masks  # [leg, word, fibre]: for a working leg all that is held, for a backup all but `reserved`.
    reserved: Masks  # [word, fibre]: held by shared backups.
    exposed: Masks  # [word, risk, fibre]: the channels that the risk's failure would activate.
    room: Floats  # [fibre, slot]: the greatest risk that one more sharer may have.
    first_holding: Integers  # [fibre, slot]: heads the list of the channel's holdings.
    next_holding: Integers
    load: Integers  # By fibre.
    legs_on: Integers  # By slot.
    place: Integers
    surplus_cost: Floats  # By lightpath, of its place.
    best: Integers
    changed: Integers  # The lightpaths whose places may differ from the best,
    is_changed: Integers  # and the same by lightpath.
    counts: Integers
    costs: Floats
    random: Masks
    # The rest is working space.
    ruined: Integers  # [position, the old place and then the lightpath]
    ruined_cost: Floats
    offsets: Integers  # By leg: of equal blocks, the first from this slot is taken.
    usable: Masks  # By word.
    sharing: Masks  # By word.
    shared: Masks  # [word, hop]
    saving: Floats  # By slot; zero between uses.


class Graph(NamedTuple):
    """The topology and the lightpaths' needs, for finding routes. An arc is a link in one direction."""

    first_arc: Integers  # By node, in `arcs`.
    arcs: Indices  # [position, (the far node, the fibre, the arc)]; each node's are shuffled as it goes.
    tail: Indices  # By arc.
    fibre: Indices  # By arc.
    link: Indices  # By fibre.
    link_fibres: Indices  # [link, direction]
    distance: Indices  # [node, node], in hops.
    impairment: Floats  # [band, arc]: its km, or its noise. The last row has the least of any band.
    band_of: Integers  # By slot.
    band_slots: Masks  # [band, word]
    inner: Masks  # The slots that are not the last of a range.
    first_risk: Integers  # By link, in `link_risks`.
    link_risks: Indices
    first_link: Integers  # By risk, in `risk_links`.
    risk_links: Indices
    logarithm: Floats  # By risk: −ln(1 − U).
    first_node_risk: int  # −1 where nodes are no risks.
    most_hops: int
    # By lightpath:
    ends: Integers
    freedom: Integers
    requirement: Floats  # r, or −1 where rule 6 does not apply.
    bare_risk: Floats  # The greatest risk of a working leg that needs no backup.
    reach: Floats  # [lightpath, n]: the impairment up to which each of the rising `widths` serves.
    widths: Integers
    contention: float  # What rule 6 adds to a backup's risk for each shared channel.
    reliability_cost: float


class RouteSearch(NamedTuple):
    """The working space of a search for a route."""

    counted: Integers  # By risk: the latest mark under which it was counted.
    usable: Masks  # [word, fibre]: the first slots of the blocks that the leg may take,
    sharable: Masks  # and of those that add no channel.
    seen: Masks  # By node.
    entry: Integers  # By node: its latest position in `queue`.
    queue: Indices
    queued: Masks
    last_arrival: Integers  # By node.
    arrivals: Integers  # [arrival, (the arc, the node's arrival before)]
    arrived: Masks
    path: Indices


class Schedule(NamedTuple):
    """How one call of the kernel searches."""

    hitless: bool  # Whether each round is one make-before-break move.
    temperature: float  # If hitless, the least that a move must gain.
    noise: float
    most_ruined: int = MOST_RUINED
    # The chances that the next lightpath to ruin is sought:
    on_candidate: float = 0.4  # along a listed candidate, and not the routes held;
    on_backup: float = 0.7  # along a backup, and not a working leg;
    at_home: float = 0.2  # on the channels at home;
    on_any_slot: float = 0.4  # on a random slot, and not the leg's own;
    with_sharers: float = 0.3  # and that all who share its channel follow it, which alone can free that.
    # Where routes are found:
    workings: int = 2  # Working routes proposed for a lightpath, its old one included.
    # The chances:
    listed: float = 0.05  # that all the listed candidates are tried too;
    rerouted: float = 0.6  # that a further working route is proposed at all;
    from_home: float = 0.15  # that it is the one at home,
    from_list: float = 0.5  # or else a listed one;
    on_home_slot: float = 0.1  # that a route is sought only on the slot at home.
