"""Simulated cohorts: the demo, checks of the error rates, and power planning."""
