"""Real brokers and containers, for the tests and the benchmarks alike."""
