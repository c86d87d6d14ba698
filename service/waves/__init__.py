"""Ordering tests, and the lab's pick lists."""
