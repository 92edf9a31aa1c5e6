"""One whitening for all the variables of a graph's task, which leaves its edges' weights as they are."""

from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.adjusting.components import Found, adopted
from mususie_ppl.data.adjusting.dependence import repeated, serial
from mususie_ppl.data.adjusting.latent import Table
from mususie_ppl.data.adjusting.scatter import fit_scatter, scatter
from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.wording import in_tasks

People = Sequence[np.ndarray | None]


def with_whitening(
    names: Sequence[str], tables: Sequence[Table], count: int, people: People
) -> tuple[list[Table], list[Adjustment], float]:
    """Undo the dependence of the rows. Also return the ν of a t if its weights came first, and otherwise 0.

    A shock that a series carries on is heavy-tailed only once it is filtered. But a wild row by itself
    must be weighted first, or the filter spreads it. The order that finds more dependence is taken.
    """
    plain = [table._replace(whitening=Table.measured(table.values).whitening) for table in tables]
    filtered, found, gain = _filtered(names, plain, count, people)
    fits, degrees = fit_scatter([table.values for table in tables], count) if found else ([], 0.0)
    if degrees:
        weighted = [table.weighted(fit.weights) for table, fit in zip(plain, fits, strict=True)]
        other = _filtered(names, weighted, count, people)
        if other[2] > gain:
            return other[0], other[1], degrees
    return filtered, found, 0.0


def _filtered(
    names: Sequence[str], tables: list[Table], count: int, people: People
) -> tuple[list[Table], list[Adjustment], float]:
    """Adopt a random intercept for each person, then an autoregression, and add up their gains."""
    series = [scatter(table.whitening @ table.values, count).standardised for table in tables]
    tables, found, gain = list(tables), [], 0.0
    for find in (repeated, _serial):
        best = [
            find(own, person) if own.size else Found() for own, person in zip(series, people, strict=True)
        ]
        for k, component in enumerate(adopted(best)):
            if component is not None:
                whitening = component.matrix(len(series[k])) @ tables[k].whitening
                series[k], tables[k] = component.whiten(series[k]), tables[k]._replace(whitening=whitening)
                sentence, gain = f"{in_tasks([names[k]])}, {component.words}.", gain + best[k].gain
                found.append(Adjustment(names[k], component.kind, component.estimate, sentence))
    return tables, found, gain


def _serial(series: np.ndarray, people: np.ndarray | None) -> Found:
    """A table sorted by one variable is not a series, so the gain leaves out the most extreme directions."""
    found = serial(series)
    if found.component is None or series.shape[1] < 3:
        return found
    lagged = series[1:].T @ series[:-1]
    return found._replace(gain=serial(series @ np.linalg.eigh(lagged + lagged.T)[1][:, 1:-1]).gain)
