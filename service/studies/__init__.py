"""Stored studies, and their plans and estimates."""
