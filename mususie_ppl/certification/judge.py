"""Weigh a round's evidence, and decide whether it is certified."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.certification import history
from mususie_ppl.certification.certificate import Certificate
from mususie_ppl.certification.evidence import Evidence, SearchReport, Subject
from mususie_ppl.certification.mixing import batch_cuts, batch_error, check_quantities
from mususie_ppl.errors import ConvergenceWarning

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_PIP_ERROR = 0.02
_MAX_EDGE_ERROR = 0.05
# The posterior mass of a mode that the chains may miss, and the nats by which one may top their best draw.
_MISSED_MASS = 0.02
_LEAD = 1.0
# ArviZ restates the indicators with the lowest ESS and those with the highest R-hat, this many of each. That
# is more than any output shows.
_RESTATED = 30
# Chains this far apart are in different modes, which a longer run alone is unlikely to mend.
_APART_RHAT, _APART_MEANS = 1.1, 0.5
# How far a run may be from enumeration: standard errors, and a slack for states too rare to give an error.
_EXACT_ERRORS, _EXACT_SLACK = 4.0, 0.005


def max_edge_error(chains: int) -> float:
    """The bound for edges. More chains shrink the error without agreeing any better, so it shrinks too."""
    return _MAX_EDGE_ERROR * min(1.0, (4 / chains) ** 0.5)


def warn_unless_certified(certificate: Certificate, remedy: str) -> None:
    """Warn the caller of the public function that calls this."""
    if not certificate.certified:
        warnings.warn(f"{certificate.sentence()} To certify it, {remedy}.", ConvergenceWarning, stacklevel=3)


class Assessment(NamedTuple):
    """The judge's answer."""

    certificate: Certificate
    estimate: np.ndarray
    error: np.ndarray
    disputed: np.ndarray  # The entries that are themselves too uncertain, or that other evidence contradicts.
    growth: float  # About how many times longer a run that passes would be. Infinite if none would.
    trapped: bool  # Whether the trouble looks like separate modes.


class _Finding(NamedTuple):
    passed: bool
    sentence: str
    doubt: np.ndarray | float = 0.0  # The least error to state, in view of it.


class Judge:
    """Rules on the rounds of one run, and remembers them."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._earlier: list[history.Memory] = []

    def rule(self, evidence: Evidence) -> Assessment:
        """Apply every check that the evidence allows."""
        chains, draws = evidence.shape
        weights = np.diff(batch_cuts(draws, evidence.batches.shape[1])) / (chains * draws)
        estimate = np.tensordot(weights, evidence.batches.sum(axis=0, dtype=float), 1)
        if broken := _not_finite(evidence):
            failure = f"Some draws of {broken} are not finite, so the sampler broke down; check the input."
            certificate = Certificate(check_quantities({}).assign(passed=False), [failure], [], [])
            return Assessment(
                certificate, estimate, np.full(estimate.shape, 0.5), self.subject.possible, np.inf, False
            )
        tables = [check_quantities(evidence.quantities)]
        tables += [check_quantities(block, binary=True) for block in evidence.indicators]
        table = _marked(tables)
        certificate = Certificate(table, list(_mixing_failures(table, evidence)), [], [])
        spread = batch_error(evidence.batches)
        error = np.maximum(spread, self.subject.possible * certificate.resolution(chains * draws))
        findings = list(self._outside_findings(evidence, estimate, error))
        self._earlier.append(history.remember(evidence, estimate, error))
        disputed = spread > self.subject.max_error
        if disputed.any():
            certificate.failures.append(self._disagreement(spread, disputed, evidence))
        for finding in findings:
            (certificate.checked if finding.passed else certificate.failures).append(finding.sentence)
            error = np.maximum(error, self.subject.possible * np.minimum(finding.doubt, 0.5))
            disputed |= np.ndim(finding.doubt) > 0 and finding.doubt > 0
        certificate.unchecked.extend(_caveats(evidence))
        rhat, ess = table.rhat.to_numpy().max(initial=1.0), table.ess.to_numpy().min(initial=chains * draws)
        growth = max(
            MIN_ESS / max(ess, 1.0), (rhat - 1) / (MAX_RHAT - 1), (spread.max() / self.subject.max_error) ** 2
        )
        # A sampler searches to its limit before it reports, so no further round would finish the search.
        unfinished = evidence.unfinished_search
        hopeless = chains < 2 or evidence.common_start or certificate.failures == [unfinished]
        apart = rhat > _APART_RHAT or np.ptp(evidence.batches.mean(axis=1), axis=0).max() > _APART_MEANS
        trapped = apart or not all(finding.passed or finding.sentence == unfinished for finding in findings)
        return Assessment(
            certificate, estimate, error, disputed, np.inf if hopeless else min(growth, 1e6), bool(trapped)
        )

    def _disagreement(self, spread: np.ndarray, disputed: np.ndarray, evidence: Evidence) -> str:
        means = evidence.batches.reshape(*evidence.batches.shape[:2], -1)[:, :, spread.argmax()].mean(axis=1)
        count = "one probability," if disputed.sum() == 1 else f"{disputed.sum()} probabilities, such as"
        return (
            f"The chains disagree about {count} {self._worst(spread)} "
            f"({means.min():.2f} to {means.max():.2f}), "
            f"whose Monte Carlo error is {spread.max():.3f} (needs at most {self.subject.max_error:.2g})."
        )

    def _worst(self, values: np.ndarray) -> str:
        return self.subject.name(tuple(map(int, np.unravel_index(values.argmax(), values.shape))))

    def _outside_findings(
        self, evidence: Evidence, estimate: np.ndarray, error: np.ndarray
    ) -> Iterator[_Finding]:
        """The checks that look beyond this round's own draws."""
        if self._earlier:
            gap = np.max([history.conflict(e, evidence, estimate, error) for e in self._earlier], axis=0)
            if gap.any():
                sentence = f"An earlier round differs by {gap.max():.2f} on {self._worst(gap)}."
                yield _Finding(False, sentence, gap / 2)
            else:
                yield _Finding(True, "No earlier round contradicts it.")
        if evidence.search_report is not None:
            yield _search_finding(evidence.search_report)
        if evidence.exact is not None:
            gap = np.abs(estimate - evidence.exact)
            gap *= gap > _EXACT_ERRORS * error + _EXACT_SLACK
            if gap.any():
                yield _Finding(False, f"Enumeration differs by {gap.max():.3f} on {self._worst(gap)}.", gap)
            else:
                yield _Finding(True, "It matches enumeration.")
        if evidence.densities is not None:
            model, kernel = evidence.densities
            # Sums of squares that nearly cancel leave rounding error in proportion to their size.
            if np.allclose(model, kernel, rtol=1e-7, atol=1e-5):
                yield _Finding(
                    True, f"The PyMC model's log density equals the kernel's at {len(model)} draws."
                )
            else:
                sentence = (
                    f"The PyMC model's log density is off the kernel's by {np.abs(model - kernel).max():.3g}."
                )
                yield _Finding(False, sentence)


def _marked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True).sort_values("ess", kind="stable", ignore_index=True)
    return table.assign(passed=(table.rhat < MAX_RHAT) & (table.ess > MIN_ESS))


def restated_by_arviz(assessment: Assessment, evidence: Evidence) -> Assessment:
    """Have ArviZ give R-hat and ESS for the quantities and the worst indicators, and rule on those."""
    certificate, quick = assessment.certificate, assessment.certificate.table
    if quick.empty:
        return assessment
    worst = {*quick.quantity[:_RESTATED], *quick.nlargest(_RESTATED, "rhat").quantity}
    indicators = {name: block[name] for block in evidence.indicators for name in block if name in worst}
    theirs = [check_quantities(evidence.quantities, by_arviz=True), check_quantities(indicators, True, True)]
    table = _marked([*theirs, quick[~quick.quantity.isin([*evidence.quantities, *indicators])]])
    others = certificate.failures[len(list(_mixing_failures(quick, evidence))) :]
    failures = [*_mixing_failures(table, evidence), *others]
    return assessment._replace(certificate=replace(certificate, table=table, failures=failures))


def _not_finite(evidence: Evidence) -> str | None:
    named = {**evidence.quantities, "the probabilities": evidence.batches}
    return next((name for name, values in named.items() if not np.isfinite(values).all()), None)


def _mixing_failures(table: pd.DataFrame, evidence: Evidence) -> Iterator[str]:
    chains, draws = evidence.shape
    if chains < 2:
        yield "One chain cannot show that distant starts agree."
    elif evidence.common_start:
        yield "All chains had the same start, so their agreement shows little."
    if chains * draws <= MIN_ESS:
        yield f"{chains * draws} draws cannot give an ESS above {MIN_ESS}."
    if evidence.divergences:
        yield f"A gradient-based step diverged in {evidence.divergences} of the draws."
    if not evidence.moved and evidence.exact is None and evidence.search_report is None:
        yield (
            "The chains never moved, and there is neither a search for modes nor an enumeration "
            "to show that they are right."
        )
    if (table.rhat >= MAX_RHAT).any():
        worst = table.loc[table.rhat.idxmax()]
        yield f"R-hat is {worst.rhat:.3f} for {worst.quantity} (needs under {MAX_RHAT})."
    if (table.ess <= MIN_ESS).any():
        yield f"ESS is {table.ess[0]:.0f} for {table.quantity[0]} (needs over {MIN_ESS})."


def _search_finding(search_report: SearchReport) -> _Finding:
    modes, search = search_report.modes, search_report.search
    for mode in sorted(modes, key=lambda s: -s.missed):
        if mode.missed > _MISSED_MASS:
            sentence = f"A search found a mode ({mode.name}) with about {mode.missed:.0%} of the posterior"
            return _Finding(False, f"{sentence}, which the chains missed.", mode.missed)
        if mode.lead > _LEAD:
            sentence = f"A search found a mode ({mode.name}) whose log density is {mode.lead:.1f}"
            return _Finding(False, f"{sentence} above any draw's.", 0.5)
    if search and (shortfall := search.shortfall()):
        return _Finding(False, shortfall)
    sentence = f"In all, {search_report.searches} searches found no mode that the chains missed"
    if search:
        sentence += f", and {search.arrivals} of the {len(search.heights)} independent ones reached the best"
    return _Finding(True, f"{sentence}.", max((mode.missed for mode in modes), default=0.0) / 2)


def _caveats(evidence: Evidence) -> Iterator[str]:
    yield from evidence.unchecked
    if evidence.exact is None and evidence.search_report is None:
        yield "There was no search for modes, so one that every chain missed is not ruled out."
    elif evidence.exact is None:
        yield "No check can rule out a mode that every chain and search missed."
    yield "No check here shows that the model suits the data."
