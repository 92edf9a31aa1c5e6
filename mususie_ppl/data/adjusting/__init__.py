"""From the user's rows to working data, for which the paper's model is true.

For a regression the way in is `regression`, which runs these in order, around a `pilot` fit:

1. `within` each task: a likelihood of `families`, or the `spread` of a Gaussian `response`; then the
   `dependence` of its rows.
2. Hidden `factors`, which become covariates.
3. The tasks' `scales`.
4. `across` tasks: the same `people`, and then a `background` of small effects.

Most of them are `components`: a model of the noise's covariance, adopted by its gain in evidence and undone
by whitening. For graphs the way in is `networks`. It finds the cells that are known only as `intervals`,
draws them as `latent` data, and fits the `dependence` and the `scatter` of the completed rows.
"""
