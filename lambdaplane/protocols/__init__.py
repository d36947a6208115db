"""What the agents and the controller share: the port, observations, management requests, TCP and PCEP."""
