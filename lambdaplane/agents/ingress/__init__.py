"""The lightpaths that start at a node: setting them up, moving, protecting and releasing them."""
