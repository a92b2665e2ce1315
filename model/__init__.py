"""Motion Code."""
