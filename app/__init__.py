"""Command line, settings, HTTP API, dashboard and reports."""
