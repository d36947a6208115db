"""One optical node: signalling, admission, reliable delivery, soft state, recovery and link state."""
