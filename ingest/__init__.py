"""Sample records, the wire format, and readers for files and devices."""
