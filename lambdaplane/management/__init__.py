"""What agents, controller and runtimes share: management messages, observations and the port."""
