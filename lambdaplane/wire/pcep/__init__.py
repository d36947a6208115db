"""PCEP messages, the TCP segments under them, and their binary form."""
