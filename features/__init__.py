"""Samples to seconds, seconds to windows, windows to series. Pure NumPy, no I/O."""
