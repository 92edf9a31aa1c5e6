"""One run for every sampler: its rounds, their sizes and budget, and tempering."""
