"""Regression on a completed cohort: logistic, linear, Cox and ridge."""
