"""Judge the engines: comparison, attribution, importance sampling and calibration."""
