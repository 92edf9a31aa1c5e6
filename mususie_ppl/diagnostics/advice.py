"""A validation in plain words."""

import numpy as np
import pandas as pd

from mususie_ppl.diagnostics.verdict import MARGIN

# Nats by which another optimum must win to count as a different, better one.
BETTER = 0.01
# A cause is named if its part is over this share of the gap.
_NOTABLE_SHARE = 0.2
# A gap under this is rounding, where no Monte Carlo error says so.
_NEGLIGIBLE = 1e-3
_CAUSES = {
    "optimum": "a poor local optimum",
    "variances": "how each model learns the variances",
    "mean_field": "the mean-field step, which treats the effects as independent",
    "model": "muSuSiE standing in for muSSVS",
    "sampler": "the gold standard's own error against enumeration",
    "approximation": "the approximation itself (the mean-field step and muSuSiE standing in for muSSVS)",
}


def causes_in_words(
    table: pd.DataFrame, where: str, elbo_gain: float, certified: bool, tolerance: float
) -> list[str]:
    """Explain an attribution's `table`, whose largest gap is `where`. One within `tolerance` gets less."""
    shares = table.set_index("cause")["at_largest_gap"]
    error, shares = shares["monte_carlo"], shares.drop("monte_carlo")
    gap, said = shares.sum(), []
    if not certified:
        said.append("A sample behind this explanation is not certified, so treat it as a guess.")
    if abs(gap) <= max(MARGIN * error, _NEGLIGIBLE):
        said.append(
            f"The largest gap to muSSVS, {abs(gap):.3f} for {where}, is negligible or within Monte "
            "Carlo error."
        )
    else:
        main, *others = (shares * np.sign(gap)).sort_values(ascending=False).index
        said.append(
            f"The fit's PIP for {where} is {abs(gap):.3f} {'above' if gap > 0 else 'below'} muSSVS's, and "
            f"the largest part of that ({shares[main]:+.3f}) comes from {_CAUSES[main]}."
        )
        least = max(_NOTABLE_SHARE * max(abs(gap), tolerance), MARGIN * error)
        said += [
            f"Another {shares[c]:+.3f} comes from {_CAUSES[c]}." for c in others if abs(shares[c]) > least
        ]
    if elbo_gain > BETTER:
        said.append(
            f"IBSS reaches an ELBO {elbo_gain:.2f} higher from the gold standard's mode, so the fit is in a "
            "poor optimum; refit with init set to the sample."
        )
    return said


def what_to_report(gaps: pd.DataFrame, reference: str, hangs_on_hyperprior: bool) -> list[str]:
    """Say whose PIPs to report, from a validation's `gaps` and the model that its verdict is about."""
    said, verdicts = [], gaps["verdict"].to_dict()
    if verdicts.get("mususie") == "differs":
        own = gaps.loc["mususie"]
        said.append(
            f"The variational step alone moves a PIP by {own['largest_gap']:.3f}, for {own['where']}."
        )
    elif verdicts == {"mususie": "agrees", "mussvs": "differs"}:
        said.append(
            "The fit is faithful to its own posterior, but that keeps the fit's variances, and so cannot "
            "show an effect that the fit left idle."
        )
    for name in gaps["against"][~gaps["certified"]]:
        said.append(
            f"The sample of {name} is not certified, so that gap is a guess; raise draws or max_sweeps."
        )
    name = gaps["against"][reference]
    if reference == "mussvs" and hangs_on_hyperprior:
        said.append(
            "muSSVS's PIPs hang on its hyperprior, as a note says; settle that before you report either."
        )
    elif verdicts[reference] == "agrees":
        said.append(f"The fit's PIPs can stand for those of {name}, within the tolerance.")
    elif verdicts[reference] == "differs":
        whose = "the gold standard's PIPs" if reference == "mussvs" else f"the PIPs of {name}"
        said.append(f"Report {whose} for these data.")
    elif gaps["certified"][reference]:
        said.append(f"Report the PIPs of {name}, which are certified, or raise draws.")
    return said
