"""The covariates' shape, learned from the whole cohort before any test."""
