"""An emulator of an optical network's control plane."""
