"""GMPLS RSVP-TE messages, their binary form and packet capture."""
