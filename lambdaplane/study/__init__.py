"""What a run gives back: metrics, result files, sweeps, the report and the dashboard."""
