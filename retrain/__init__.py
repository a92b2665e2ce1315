"""The retraining job, its gate and its schedule."""
