"""The package's exception and warnings."""


class InputError(ValueError):
    """The data, the prior or an option cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was returned, but something about it needs the user's attention."""


class ConvergenceWarning(FitWarning):
    """An optimiser did not converge, or a sampler is not certified."""
