"""The Python interface: the functions, sweeps and `Network` that `lambdaplane` exports."""
