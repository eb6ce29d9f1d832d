"""Synthetic data with a planted truth."""
