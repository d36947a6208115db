"""Text and tables as people save them: encodings, names, numbers and limits."""
