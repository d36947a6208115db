"""Finds a better state: a relaxation for the bound, annealing for the incumbent, the MILP for proof."""
