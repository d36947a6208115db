"""One event as one line of text, for `explain`, `watch` and the logs."""
