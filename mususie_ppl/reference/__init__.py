"""The gold standards: PyMC models with compiled step methods, and enumeration."""
