"""Put the z-scores and LD of every task in terms of the same alleles.

An LD file does not say which alleles it counts. It may follow its own task's table or another task's, or
count the ALT or the minor alleles. So each coding is tried, and the one that fits z is taken.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data.files.gwas.associations import Associations
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.variants import Pair, other_strand, relation
from mususie_ppl.data.summaries.factors import cholesky, definite_cholesky, solve
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError

# Added to the LD's diagonal, so that the errors of a panel or of rounding do not decide between codings.
_RIDGE = 0.02
# To be preferred to a table's own coding, another table's must lower the chi-square of z against the LD by
# the first of these. A coding that no table has needs the second, which chance gives under 1% of the time.
_BETTER, _FAR_BETTER = 2.0, 10.0


class _Coding(NamedTuple):
    """Alleles that an LD matrix may count."""

    signs: pd.Series  # 1 where that is the reference pair's effect allele, and otherwise −1
    table: int  # the table that gives them
    kind: str = ""  # which of its alleles they are, if not its effect alleles
    handicap: float = 0.0


def _references(studies: list[Associations]) -> dict[str, Pair]:
    """Return each variant's alleles as most tables have them, and of equals as the first does."""
    given: dict[str, list[Pair]] = {}
    for study in studies:
        for name, pair in study.alleles.items():
            given.setdefault(name, []).append(pair)
    references = {}
    for name, pairs in given.items():
        whole = [pair for pair in pairs if pair[1]]
        if not whole and len(set(pairs)) > 1:
            raise InputError(
                f"The effect allele of {name!r} is {some(sorted({pair[0] for pair in pairs}))} in different "
                "files, and none gives the other allele. Add it, in a column named 'a2' or 'other_allele'."
            )
        votes = {own: sum(not np.isnan(relation(pair, own)[0]) for pair in pairs) for own in whole or pairs}
        references[name] = max(votes, key=votes.__getitem__)
    return references


def _signs(study: Associations, references: dict[str, Pair], reading: Reading) -> pd.Series:
    """Return, for the variants whose alleles the table gives, 1, −1 or NaN as in `relation`."""
    related = {name: relation(pair, references[name]) for name, pair in study.alleles.items()}
    signs = pd.Series({name: sign for name, (sign, _) in related.items()}, dtype=float)
    if wrong := list(signs.index[signs.isna()]):
        own, usual = ("/".join(filter(None, given[wrong[0]])) for given in (study.alleles, references))
        reading.concerns.append(
            f"{study.source}: the alleles of {counted(len(wrong), 'variant')} do not match the other files' "
            f"({some(wrong)}; {own} against {usual}), so the task goes without. Check the build and names."
        )
    if turned := [name for name, (_, is_turned) in related.items() if is_turned]:
        reading.notes.append(
            f"{study.source}: read {counted(len(turned), 'variant')} from the other strand: {some(turned)}."
        )
        if doubtful := [name for name, pair in study.alleles.items() if other_strand(pair) == pair[::-1]]:
            reading.concerns.append(
                f"{study.source} has variants on the other strand, so the sign is in doubt for "
                f"{counted(len(doubtful), 'variant')} with A/T or C/G alleles: {some(doubtful)}. Put the "
                "files on one strand, or delete those rows and use --allow-absent."
            )
    return signs


def _ld_coding(z: pd.Series, ld: pd.DataFrame, codings: list[_Coding]) -> _Coding:
    """Return the coding under which z fits the LD best. In doubt it is the first."""
    names = z.dropna().index.intersection(ld.columns)
    signs = np.array([coding.signs.reindex(names).fillna(1.0) for coding in codings])
    if (signs == signs[0]).all():
        return codings[0]
    matrix, ridge = np.nan_to_num(ld.loc[names, names].to_numpy()), _RIDGE
    while (factor := cholesky(matrix, ridge)) is None:
        ridge *= 2
    if ridge > _RIDGE:  # Rounding made an eigenvalue negative, and it must not be left near zero.
        factor = definite_cholesky(matrix, 2 * ridge)
    turned = (signs * z[names].to_numpy()).T
    misfit = (turned * solve(factor, turned)).sum(axis=0)
    return codings[np.argmin(misfit + [coding.handicap for coding in codings])]


def align(studies: list[Associations], matrices: list[pd.DataFrame], reading: Reading) -> None:
    """Turn each z and LD, in place, to one table's effect alleles. A mismatched variant loses its z."""
    references = _references(studies)
    signs = [_signs(study, references, reading) for study in studies]
    target, leader = pd.Series(1.0, list(references)), None
    for k, (study, own, ld) in enumerate(zip(studies, signs, matrices, strict=True)):
        if own.empty:
            continue
        rows = study.rows
        rows.loc[own.index, "z"] *= own
        codings = [_Coding(own, k)]
        codings += [_Coding(signs[m].combine_first(own), m, "", _BETTER) for m in range(len(signs)) if m != k]
        codings += [_Coding(own * rows[kind], k, kind, _FAR_BETTER) for kind in rows.filter(["ALT", "minor"])]
        best = _ld_coding(rows["z"], ld, codings)
        coding = best.signs.reindex(own.index).fillna(1.0)
        if best is not codings[0]:
            which = f"{best.kind} alleles" if best.kind else f"alleles of {studies[best.table].source}"
            reading.notes.append(
                f"The LD for {study.source} fits the {which} better than its own effect alleles, and "
                "is taken to count those."
            )
        if leader is None:
            target[own.index], leader = own.fillna(1.0) if best.kind else coding, studies[best.table]
        if swapped := list(own.index[own * target[own.index] < 0]):
            count = counted(len(swapped), "variant")
            reading.notes.append(f"{study.source}: aligned the swapped alleles of {count}: {some(swapped)}.")
        rows.loc[own.index, "z"] *= target[own.index]
        turn = (coding * target[own.index]).reindex(ld.columns, fill_value=1.0).to_numpy()
        matrices[k] = ld * turn * turn[:, None] if (turn < 0).any() else ld
    reading.alleles.update({name: pair[int(target[name] < 0)] for name, pair in references.items()})
    if leader is not None:
        reading.notes.append(
            f"Coefficients are for the effect alleles of {leader.source}, or of the first file that has the "
            "variant."
        )
