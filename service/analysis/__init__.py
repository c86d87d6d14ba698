"""Plans, estimates and simulations on the caller's own numbers."""
