"""The compiled inner loops. A set of slots is a row of 64-bit words, and nothing here allocates."""
