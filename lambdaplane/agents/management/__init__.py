"""An agent's management interface."""
