"""Clean tasks, and what a default fit makes of some data."""

import numpy as np

import mususie_ppl as ms


def kinds(answer):
    return set(answer.adjustments["kind"])


def selected(data, prior=None):
    return [np.flatnonzero(row > 0.9).tolist() for row in ms.fit(data, prior, cores=1).pip.to_numpy()]


def plain(seed, rows=(200, 200), variables=30, noise=(1, 1)):
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(n, variables)) for n in rows]
    return X, [
        0.6 * (x[:, 0] + x[:, 1]) + sd * rng.normal(size=len(x)) for x, sd in zip(X, noise, strict=True)
    ]
