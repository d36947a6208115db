"""Scenario keys crossed with seeds: many runs, in parallel, summed up with intervals."""
