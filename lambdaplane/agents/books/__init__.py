"""The node's switch, and its books of its own fibres and LSPs."""
