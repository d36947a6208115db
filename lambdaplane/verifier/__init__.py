"""Judges states, plans and the agents' tables from the definitions of the rules.

It shares no logic with the code that it judges, and none of that code calls it. import-linter holds both.
"""
