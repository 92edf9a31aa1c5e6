"""Differential DAGs: the paper's method in `variational`, its judges in `reference`, and what they share."""
