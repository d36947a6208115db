"""The model: topology, routes, channels, reliability and the rules of a settled state."""
