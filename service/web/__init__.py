"""What every route shares: the guard, errors and metrics."""
