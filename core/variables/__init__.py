"""The kinds of tested variable."""
