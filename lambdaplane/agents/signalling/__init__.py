"""Hop-by-hop RSVP-TE: what every node on an LSP does for it."""
