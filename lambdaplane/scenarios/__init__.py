"""What a run is given: the scenario, its topology and its traffic."""
