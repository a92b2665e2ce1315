"""Scores, seconds, labels and models, in SQLite or InfluxDB."""
