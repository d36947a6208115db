"""Loading, hashing and shipping the users' own policies and consolidators."""
