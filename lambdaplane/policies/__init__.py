"""Provisioning decisions: functions from a request and a view of the network to choices."""
