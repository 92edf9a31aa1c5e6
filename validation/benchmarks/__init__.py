"""Speed, memory and accuracy measurements. Run them with `python -m validation.benchmarks`."""
