"""Recording a run, and its result files."""
