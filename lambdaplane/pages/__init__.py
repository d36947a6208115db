"""What people look at: the report, the dashboard and figures."""
