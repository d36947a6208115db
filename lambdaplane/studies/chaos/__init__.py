"""Seeded random mixes of traffic, migrations and faults, under a checker."""
