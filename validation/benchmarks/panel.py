"""Credible sets when the z-scores do not follow the LD: a panel of 500 people, and gaps in a meta-analysis.

Each locus has one variant that acts, with an expected z of 10, 20, 30 or 40, and half of the loci have a
second with z = 10 that is all but independent of it. The study has 200,000 people. With "gaps", a fifth of
the variants, at random, lack a cohort with 30% of the people, and no sample sizes say which. A set is false
if it holds no variant that acts, and such a variant is found if some set holds it. The study's own LD with
no gaps is the best that any adjustment could do. Without the adjustment, the fit has at most 5 effects.

The simulated LD has five blocks of 20 variants, with correlation 0.97 between neighbours. The real LD is that
of the three ancestries in SuShiE's example (Mancuso lab), one to a locus. In both, the panel's people are
normal draws with that LD. "Genotypes" cuts such draws into alleles with frequencies from 0.05 to 0.5, so
that near-twins can be identical in the panel.
"""

from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mususie_ppl as ms
from mususie_ppl.results.selection import Selection
from validation.benchmarks.measuring import Tables

PANEL, STUDY = 500, 200_000
_LOCI = 120
_LACKING, _COHORT = 0.2, 0.3


class Population(NamedTuple):
    """The true LD, a square root of it, and a way to draw people."""

    ld: np.ndarray
    root: np.ndarray
    people: Callable[[np.random.Generator, int], np.ndarray]


def _root(ld: np.ndarray) -> np.ndarray:
    """The symmetric root, since eigenvectors alone differ from one processor to the next."""
    values, vectors = np.linalg.eigh(ld)
    return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T


def normal_population(ld: np.ndarray) -> Population:
    """People who are normal draws."""
    root = _root(ld)
    return Population(root @ root.T, root, lambda rng, count: rng.normal(size=(count, len(ld))) @ root.T)


def genotyped_population(ld: np.ndarray) -> Population:
    """People with two alleles per variant. Variants in very tight LD get nearly the same frequency."""
    latent, rng = normal_population(ld), np.random.default_rng(0)
    leader = (np.abs(ld) > 0.95).argmax(axis=1)
    cuts = rng.uniform(0, 1.645, len(ld))[leader] * np.sign(ld[np.arange(len(ld)), leader])

    def people(rng: np.random.Generator, count: int) -> np.ndarray:
        return (latent.people(rng, count) > cuts).astype(float) + (latent.people(rng, count) > cuts)

    true = np.corrcoef(people(rng, STUDY).T)
    return Population(true, _root(true), people)


def block_ld(variants: int = 100, block: int = 20) -> np.ndarray:
    """Blocks of variants in tight LD."""
    i = np.arange(variants)
    return 0.97 ** np.abs(i[:, None] - i) * (i[:, None] // block == i // block)


class Way(NamedTuple):
    """What is wrong with a locus, and what `from_summary` is told."""

    panel: bool = False
    gaps: bool = False
    panel_size: bool = False
    adjust: bool = True


def _locus(population: Population, seed: int, gaps: bool) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return z, the panel's LD, and the variants that act."""
    rng, ld = np.random.default_rng([15, seed]), population.ld
    acting = [int(rng.integers(len(ld)))]
    if seed // 4 % 2:
        acting.append(int(rng.choice(np.argsort(np.abs(ld[acting[0]]))[:20])))
    expected = [10.0 * (1 + seed % 4), 10.0][: len(acting)] @ ld[acting]
    shares = np.sqrt([1 - _COHORT, _COHORT])
    cohorts = np.outer(shares, expected) + rng.normal(size=(2, len(ld))) @ population.root.T
    z = np.where(rng.random(len(ld)) < _LACKING * gaps, cohorts[0], shares @ cohorts)
    return z, np.corrcoef(population.people(rng, PANEL).T), acting


def _engine(name: str, data: ms.Tasks, seed: int) -> Selection:
    if name == "fit":
        # Unadjusted errors pass for so many effects that a cap which grows would take most of the time.
        return ms.fit(data, ms.Prior() if data.adjust else ms.Prior(max_effects=5), cores=1)
    return ms.sample(
        data, seed=seed, cores=1, progress=False, precision=0.02, max_sweeps=5000, driver="threads"
    )


def score(populations: Sequence[Population], engine: str, way: Way, loci: int = _LOCI) -> dict[str, object]:
    """Count the loci with a false set, and the variants found."""
    false = found = acted = adjusted = 0
    for seed in range(loci):
        population = populations[seed % len(populations)]
        z, panel, acting = _locus(population, seed, way.gaps)
        ld, size = panel if way.panel else population.ld, PANEL if way.panel_size else None
        data = ms.Tasks.from_summary([z], [ld], STUDY, panel_size=size, adjust=way.adjust)
        names = {data.variables[j] for j in acting}
        sets = [set(own.variables) for own in _engine(engine, data, seed).credible_sets]
        false += any(not names & own for own in sets)
        found, acted = found + len(names & set().union(*sets)), acted + len(names)
        adjusted += bool(data.applied)
    figures = {"loci": loci, "with a false set": false, "acting": acted, "found": found, "adjusted": adjusted}
    return {"engine": engine, **way._asdict(), **figures}


def _table(populations: Sequence[Population]) -> pd.DataFrame:
    faults = [Way(panel=True), Way(gaps=True), Way(panel=True, gaps=True)]
    plain = [way._replace(adjust=False) for way in faults]
    ways = {"fit": [Way(), *plain, *faults, Way(panel=True, panel_size=True)], "sample": [Way(), faults[-1]]}
    with threadpool_limits(1):
        return pd.DataFrame([score(populations, engine, way) for engine in ways for way in ways[engine]])


def run(options: Namespace) -> Tables:
    yield "Simulated LD", _table([normal_population(block_ld())])
    if options.sushie is not None:
        real = [pd.read_csv(path, sep="\t").to_numpy() for path in sorted(Path(options.sushie).glob("*.ld"))]
        if not real:
            raise ms.InputError(f"{options.sushie} has no .ld files; give the folder of SuShiE's example.")
        yield "Real LD", _table(list(map(normal_population, real)))
        yield "Real LD, as genotypes", _table(list(map(genotyped_population, real)))
