"""Gathering rows by task, with variables matched by name and missing values refused or dropped."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mususie_ppl.data.files.cells import Table, as_text, listing, quote
from mususie_ppl.data.files.roles import Roles
from mususie_ppl.errors import InputError


@dataclass(frozen=True)
class Tables:
    """What was read, by task label in order of first appearance. Every value is a finite float64.

    `y` and `covariates` are None if none was asked for. `notes` has a line for each thing that was
    skipped, dropped or guessed, to be shown to the user.
    """

    X: dict[str, pd.DataFrame]
    y: dict[str, pd.Series] | None
    covariates: dict[str, pd.DataFrame] | None
    notes: list[str]


@dataclass(frozen=True)
class Part:
    """One file's share of the data."""

    table: Table
    roles: Roles
    values: np.ndarray  # the numeric columns; NaN where missing
    labels: list[str]  # each row's task; "" where missing

    def names(self, columns: list[int]) -> list[str]:
        return [self.table.names[j] for j in columns]


def gather(parts: list[Part], *, drop_missing: bool, allow_absent: bool, notes: list[str]) -> Tables:
    """Split and join the files' rows into one set of frames per task."""
    response, covariates = parts[0].names(parts[0].roles.response), parts[0].names(parts[0].roles.covariates)
    fixed = len(response) + len(covariates)
    variables = _all_variables(parts, allow_absent)
    names = pd.Index([*response, *covariates, *variables])
    X, y, Z = {}, {}, {}
    for label, shares in _rows_by_task(parts, drop_missing, notes).items():
        values = np.concatenate([_aligned(part, rows, fixed, variables) for part, rows in shares])
        sources = ", ".join(part.table.source for part, _ in shares)
        if len(shares) > 1:
            notes.append(f"Task {label!r} joins rows from {sources}.")

        present = ~np.isnan(values).all(axis=0)
        if not present.all():
            first = int(present.argmin())
            if first < fixed or not allow_absent or not present[fixed:].any():
                remedy = "Leave it out with --drop, or use --allow-absent."
                raise InputError(
                    f"{sources}: {names[first]!r} has no values in task {label!r}. "
                    + (remedy if first >= fixed and not allow_absent else "Fill it in, or remove the task.")
                )
            notes.append(f"Task {label!r} has no values for {listing(list(names[~present]))}.")

        missing = np.isnan(values) & present
        complete = ~missing.any(axis=1)
        if not complete.all():
            if not drop_missing:
                raise _missing_value(shares, missing, names, fixed, label)
            worst = names[missing.sum(axis=0).argmax()]
            if not complete.any():
                raise InputError(
                    f"{sources}: every row of task {label!r} has a missing value, most often in {worst!r}. "
                    "Leave out such columns with --drop."
                )
            notes.append(
                f"Task {label!r}: dropped {(~complete).sum()} of {len(values)} rows with missing values, "
                f"most often in {worst!r}."
            )
        frame = pd.DataFrame(values[np.ix_(complete, present)], columns=names[present], copy=False)
        X[label], y[label] = frame.iloc[:, fixed:], frame.iloc[:, 0]
        Z[label] = frame.iloc[:, len(response) : fixed]
    return Tables(X, y if response else None, Z if covariates else None, notes)


def _all_variables(parts: list[Part], allow_absent: bool) -> pd.Index:
    """Every file's variables, in order of first appearance."""
    each = [part.names(part.roles.variables) for part in parts]
    owner: dict[str, str] = {}
    for part, names in zip(parts, each, strict=True):
        for name in names:
            owner.setdefault(name, part.table.source)
    for part, names in zip(parts, each, strict=True):
        own = set(names)
        folded = {name.casefold(): name for name in names}
        lacking = [name for name in owner if name not in own]
        for name in lacking:
            twin = folded.get(name.casefold())
            if twin and not any(name in others and twin in others for others in each):
                raise InputError(
                    f"{twin!r} in {part.table.source} and {name!r} in {owner[name]} differ only in letter "
                    "case. Spell them alike if they are one variable, or rename one."
                )
        if lacking and not allow_absent:
            raise InputError(
                f"{part.table.source} lacks {listing(lacking)} (found in {owner[lacking[0]]}). "
                "Use --drop to leave a variable out everywhere, or --allow-absent to use it where it exists."
            )
    return pd.Index(list(owner))


def _rows_by_task(
    parts: list[Part], drop_missing: bool, notes: list[str]
) -> dict[str, list[tuple[Part, list[int]]]]:
    tasks: dict[str, list[tuple[Part, list[int]]]] = {}
    seen: dict[str, tuple[str, str]] = {}
    for part in parts:
        table, rows_of = part.table, dict[str, list[int]]()
        for row, label in enumerate(part.labels):
            rows_of.setdefault(label, []).append(row)
        if unlabelled := rows_of.pop("", None):
            if not drop_missing or not rows_of:
                raise InputError(
                    f"{table.where(unlabelled[0], part.roles.task or 0)}: the task label is missing. "
                    "Fill it in" + (", or drop such rows with --drop-missing." if rows_of else ".")
                )
            notes.append(
                f"{table.source}: dropped {len(unlabelled)} of {len(part.labels)} rows with no task label."
            )
        for label, rows in rows_of.items():
            place = f"{table.source}, {table.row_places[rows[0]]}"
            other, other_place = seen.setdefault(_likeness(label), (label, place))
            if other != label:
                raise InputError(
                    f"The task labels {other!r} ({other_place}) and {label!r} ({place}) differ only in "
                    "letter case, spacing or a final period. Spell them alike, or rename one."
                )
            tasks.setdefault(label, []).append((part, rows))
    return tasks


def _likeness(label: str) -> str:
    """What two labels share if one is probably a slip for the other."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")


def _aligned(part: Part, rows: list[int], fixed: int, variables: pd.Index) -> np.ndarray:
    """Some of a file's rows with the variables in the common order, and NaN for those that it lacks."""
    values = np.full((len(rows), fixed + len(variables)), np.nan)
    positions = np.r_[:fixed, fixed + variables.get_indexer(part.names(part.roles.variables))]
    values[:, positions] = part.values[rows]
    return values


def _missing_value(
    shares: list[tuple[Part, list[int]]], missing: np.ndarray, names: pd.Index, fixed: int, label: str
) -> InputError:
    i, j = np.unravel_index(missing.argmax(), missing.shape)
    part, row = [(part, row) for part, rows in shares for row in rows][i]
    own = part.names(part.roles.numeric)
    if j >= fixed and names[j] not in own:
        problem = f"{part.table.source} lacks {names[j]!r}, which other rows of task {label!r} have"
    else:
        column = part.roles.numeric[j if j < fixed else own.index(names[j])]
        cell = part.table.cell(row, column)
        problem = f"{part.table.where(row, column)}: the value is missing"
        problem += f" ({quote(cell)})" if as_text(cell) else ""
    return InputError(
        f"{problem}. Fill it in, or use --drop-missing to drop incomplete rows "
        f"({missing.any(axis=1).sum()} of {len(missing)} in task {label!r})."
    )
