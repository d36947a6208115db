"""Finds a better state: a relaxation for the bound, annealing for the incumbent, the MILP for proof.

`search` runs the parts in this order, and `budget` fixes the work of each beforehand.

1. The descent (`annealing`) makes hitless moves, the most wasteful lightpaths first. Where the time limit
   leaves no time to order the moves to an annealed state, it gets the annealing's time too.
2. The bound is the best that the budget allows. `bounds` counts the working legs' shortest paths. `pricing`
   puts a price on each risk on each fibre. Over any routes it lists working paths by rising hops, each with
   its cheapest backup. Over candidates the relaxation (`formulation`) is also solved as an LP, and after the
   annealing in integers if it is small. HiGHS solves the relaxation, whichever solver the user names.
3. Each round of `annealing` takes out up to 16 lightpaths that compete for channels or share one, and puts
   each back at its cheapest place, with noise. A small problem is cooled several times. Each worker has a
   thread, and twenty times in a cooling all go on from the cheapest solution. A search over any routes finds
   them as shortest paths on the channels that a leg would add, so a hop that a backup can share is free.
4. The full MILP starts from the best state, if it has up to about 3,000 coefficients. A larger one would take
   seconds, and so needs a higher `effort`.

An `effort` below 1 shrinks the annealing with its power of 1.5. In a run the annealing also shrinks with the
share of the lightpaths that arrived since the last consolidation. A run keeps its routes, and their compiled
form, from one consolidation to the next.
"""
