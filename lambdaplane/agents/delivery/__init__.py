"""Getting RSVP messages to and from other nodes, and knowing which neighbours are there."""
