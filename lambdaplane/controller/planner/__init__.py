"""Finds the make-before-break steps from one state to another, and runs them in batches."""
