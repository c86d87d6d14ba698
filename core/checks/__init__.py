"""Reasons to doubt an estimate by person."""
