"""What policies and consolidators are given and answer with, and the built-in ones."""
