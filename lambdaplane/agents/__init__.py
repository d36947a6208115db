"""One node, as a stack: books < delivery < signalling and routing < ingress < management."""
