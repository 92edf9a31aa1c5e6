"""Input data: checks, sufficient statistics, file reading, examples and simulators."""
