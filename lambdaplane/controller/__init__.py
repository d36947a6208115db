"""Consolidation: state collection, triggers, the optimiser, the migration planner and its executor."""
