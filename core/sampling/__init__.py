"""The sample: who was drawn, what became of each test, and the inclusion probabilities."""
