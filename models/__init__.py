"""The paper's models as PyMC programs, and its algorithms in NumPy. Run one with `python -m models.ibss`."""
