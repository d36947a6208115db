"""The subset of TCP that carries PCEP."""
