"""The working data of a regression."""

from mususie_ppl.data.contents import Contents, Latitude


def adjusted(given: Contents, latitude: Latitude) -> Contents:
    """Return the working data, which are `given` itself where the paper's model fits."""
    return given
