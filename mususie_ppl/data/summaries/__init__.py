"""Tasks without their rows. Unlike rows, statistics can contradict themselves.

- `products` takes X'X and X'y, `scores` takes z-scores and LD, and `covariances` the matrices for a DAG;
- `matching` lines a matrix up with its vector and its sample sizes;
- `definite` tells rounding from a matrix that no data could give, with `factors`;
- `mismatch` is the model of z-scores that do not follow the LD, and `locus` applies it to one task;
- `storing` lays the outcome out for the engines.
"""
