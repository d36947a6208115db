"""Drives agents and controller, over MQTT in wall time or from an event queue in simulated time."""
