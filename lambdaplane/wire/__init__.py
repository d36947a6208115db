"""The control plane's protocols as bytes, and their capture."""
