"""Exporting and importing a whole study."""
