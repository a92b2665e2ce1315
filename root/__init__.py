"""Parkinson's tremor monitoring from a watch. Research software, not a medical device."""

__version__ = "0.1.0"
