"""The rule that turns differences between probabilities into a verdict."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from mususie_ppl.results.posterior import Posterior

# By default, the difference in a probability that counts: enough to change what a reader concludes.
TOLERANCE = 0.1
# How many Monte Carlo standard errors of doubt a verdict allows for.
MARGIN = 3.0


def verdict_of(
    table: pd.DataFrame,
    results: Mapping[str, Posterior],
    tolerance: float,
    noun: tuple[str, str],
    describe: Callable[[pd.Series], str],
) -> tuple[str, str]:
    """Return the verdict and its reason, from the columns `difference` and `mcse`.

    `results` are by the role that the reason gives them, and `noun` is the singular and plural of a row.
    """
    gap, doubt = table["difference"].abs(), MARGIN * table["mcse"]
    largest = (
        f"The largest difference is {gap.max():.3f}, for {describe(table.loc[gap.idxmax()])}."
        if len(gap)
        else ""
    )
    for role, result in results.items():
        certificate = result.origin().certificate
        if certificate is not None and not certificate.certified:
            return "inconclusive", f"{role} is not certified. {' '.join(certificate.failures)}"
    beyond = int(np.sum(gap - doubt > tolerance))
    if beyond:
        count = f"1 {noun[0]} differs" if beyond == 1 else f"{beyond} {noun[1]} differ"
        return "differs", f"{count} by more than {tolerance:g}, beyond Monte Carlo error. {largest}"
    if (gap + doubt <= tolerance).all():
        return "agrees", f"Every {noun[0]} is within {tolerance:g} of the reference. {largest}"
    return (
        "inconclusive",
        f"Monte Carlo error leaves open whether some {noun[0]} differs by {tolerance:g}; draw more. "
        f"{largest}",
    )
