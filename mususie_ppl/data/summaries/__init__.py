"""Tasks without their rows. Unlike rows, statistics can contradict themselves.

- `products` takes X'X and X'y, `scores` takes z-scores and LD, and `covariances` the matrices for a DAG;
- `matching` lines a matrix up with its vector, and `sizes` reads the sample sizes;
- `definite` repairs rounding, so that no kernel sees an indefinite matrix, with `spectrum` and `factors`;
- `panel` allows for LD from other people, and `misfit` finds z-scores that do not go with the LD;
- `storing` lays the outcome out for the engines.
"""
