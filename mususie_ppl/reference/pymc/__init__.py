"""The parts of the PyMC models, and the moves of the step that samples them.

`indicators`, `effects`, `regression` and `gprior` build the models. A model that stands as it was built gets
`exact_moves`, from the compiled chains. Any other gets `corrected_moves`: a `surrogate` that is fitted to the
model's `density` proposes, and that density decides.
"""
