"""Bayesian multi-task variable selection."""
