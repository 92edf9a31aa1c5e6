"""Differential DAGs: node scores from the IBSS engine, moves over orders, and their sampler."""
