"""Turns the stream of events into what the player draws, in the report and on the dashboard."""
