"""Text and category columns, as 0/1 columns for their levels."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import InputError

# A text column with more levels than this names the rows, however many rows there are.
_MOST_LEVELS = 200


def likeness(label: str) -> str:
    """What two labels share if one is probably a slip for the other."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")


def look_alikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """Return the first two labels that have the same `likeness`, if any do."""
    seen: dict[str, str] = {}
    pairs = ((seen.setdefault(likeness(label), label), label) for label in labels)
    return next((pair for pair in pairs if pair[0] != pair[1]), None)


def _are_identifiers(levels: int, rows: int) -> bool:
    """Whether a text column has too many levels for its rows to be a category."""
    return levels > max(2, rows / 2) or levels > _MOST_LEVELS


def with_indicators(tables: Mapping[str, Any], notes: list[str], every_level: bool = True) -> dict[str, Any]:
    """Replace each categorical column of the tasks' frames by columns named "column=level".

    Any level may be the one that stands out, so each gets a column, unless there are only two: one column
    then says all. Without `every_level`, as for covariates, the intercept stands for the first level.

    The levels are those of all tasks together, so that a name means the same in each. A missing level
    is missing in every indicator. Anything else that is not a number is left for the caller to refuse.
    """
    frames = {task: t for task, t in tables.items() if isinstance(t, pd.DataFrame) and t.columns.is_unique}
    names = dict.fromkeys(name for frame in frames.values() for name in text_columns(frame))
    levels: dict[Any, list[str]] = {}
    for name in names:
        columns = [frame[name].dropna() for frame in frames.values() if name in frame]
        if any(map(_has_numeric_levels, columns)):
            notes.append(
                f"Column {str(name)!r} is a category of numbers, and was taken as those numbers; "
                "for a variable per level, rename its categories to text."
            )
        if all(map(_is_categorical, columns)) and any(map(len, columns)):
            found = _levels(str(name), columns)
            is_idle = len(found) == 1 and every_level and all(frame.shape[1] > 1 for frame in frames.values())
            if is_idle:
                levels[name] = []
                notes.append(f"Column {str(name)!r} is {found[0]!r} throughout, and was left out.")
                continue
            levels[name] = found if every_level and len(found) > 2 else found[1:] or found
            against = f" against the level {found[0]!r}" * (found[0] not in levels[name])
            coded = some([f"{name}={level}" for level in levels[name]])
            notes.append(f"Column {str(name)!r} is a category, coded as {coded}{against}.")
    return dict(tables) | {task: _expanded(frame, levels) for task, frame in frames.items() if levels}


def with_levels(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Add to a frame those of the "column=level" variables in `names` that its text columns stand for."""
    added = {}
    for column in text_columns(frame):
        for name in (name for name in names if name.startswith(f"{column}=") and name not in frame):
            same = frame[column].astype(str) == name.removeprefix(f"{column}=")
            added[name] = same.astype(float).where(frame[column].notna())
    return frame.assign(**added)


def text_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the names of the columns that hold objects, strings or categories."""
    kinds = frame.dtypes.tolist()
    if not any(kind.kind == "O" for kind in set(kinds)):
        return []
    return [name for name, kind in zip(frame.columns, kinds, strict=True) if kind.kind == "O"]


def _has_numeric_levels(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "biuf"


def _is_categorical(column: pd.Series) -> bool:
    """Text among numbers is a fault in a numeric column, and numbers written as text are not levels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return not _has_numeric_levels(column)
    if not all(isinstance(value, str) for value in column):
        return False
    return bool(pd.to_numeric(pd.Series(column.unique()).str.replace(",", "."), errors="coerce").isna().all())


def _levels(name: str, columns: list[pd.Series]) -> list[str]:
    seen = {str(value) for column in columns for value in column.unique()}
    if all(_are_identifiers(column.nunique(), len(column)) for column in columns if len(column)):
        raise InputError(
            f"Column {name!r} has {counted(len(seen), 'different value')} ({some(sorted(seen), 2)}), too "
            "many for a category; leave it out, with id= or drop= in from_frame, or with --id or --drop. "
            "If it names the variables, transpose the table (--transpose)."
        )
    if not all(map(str.strip, seen)):
        raise InputError(f"Column {name!r} has an empty level; fill it in, or name it in missing=.")
    # Genotypes such as "Aa" and "aa" differ by case on purpose.
    if alike := look_alikes(level for level in sorted(seen) if len(level) > 2):
        raise InputError(
            f"Column {name!r} has the levels {some(alike)}, which differ only in letter case, spacing or a "
            "final period; spell them alike, or rename one."
        )
    declared = [str(v) for c in columns if isinstance(c.dtype, pd.CategoricalDtype) for v in c.cat.categories]
    return [level for level in dict.fromkeys([*declared, *sorted(seen)]) if level in seen]


def _expanded(frame: pd.DataFrame, levels: dict[Any, list[str]]) -> pd.DataFrame:
    pieces, start = [], 0
    for j in np.flatnonzero(frame.columns.isin(list(levels))).tolist():
        name, column = frame.columns[j], frame.iloc[:, j]
        shown = levels[name]
        values = (np.array(list(map(str, column)), object)[:, None] == np.array(shown, object)).astype(float)
        values[column.isna().to_numpy()] = np.nan
        pieces += [frame.iloc[:, start:j], pd.DataFrame(values, frame.index, [f"{name}={v}" for v in shown])]
        start = j + 1
    return pd.concat([*pieces, frame.iloc[:, start:]], axis=1)
