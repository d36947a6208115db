"""OSPFv2 packets with traffic-engineering LSAs, and their binary form."""
