"""Data sets, replay through the pipeline, and metrics."""
