"""A study's cohort, sample by sample."""
