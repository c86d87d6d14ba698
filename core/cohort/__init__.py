"""What is known of everyone: a roster, and the same people arranged for a model."""
