"""Many runs with one question: sweeps, the paper's study and chaos trials."""
