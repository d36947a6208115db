"""A network whose agents and controller are processes of their own, and the clients that work on it."""
