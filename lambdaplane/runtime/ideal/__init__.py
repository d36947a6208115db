"""The runtime with no agents and no messages: one table, and every change at once."""
