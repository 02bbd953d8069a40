"""Makes the weights of the fan estimator from simulated scans: ``python -m training``."""
