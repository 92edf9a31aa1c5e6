"""The paper's models as short PyMC programs. Run one with `python -m models.mussvs`."""
