"""What each column of a table of observations is: the task, the response, a covariate or a variable."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from mususie_ppl.data.checks import PLACE
from mususie_ppl.data.files.grid import listing, quote
from mususie_ppl.data.files.numbers import is_number
from mususie_ppl.data.files.table import Table, matching, no_such_column
from mususie_ppl.data.files.totals import refuse_summaries
from mususie_ppl.data.row_names import ID_NAME, PERHAPS_ROW_NAMES, counts_rows, find_row_names
from mususie_ppl.errors import InputError

# The frame's columns for each row's task and identifier, whatever the files call them.
TASK, IDENTIFIER = "(task)", "(identifier)"
# What pandas and readr call a column that had no name.
_PLACEHOLDER = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")
# The reads that HTSeq and STAR could not give to any gene, which they list among the genes.
_TALLIES = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


class Named(NamedTuple):
    """The columns that the user named."""

    task: str | None = None
    response: str | None = None
    covariates: tuple[str, ...] = ()
    id_column: str | None = None
    drop: tuple[str, ...] = ()


def claimed_columns(table: Table, named: Named) -> dict[str, list[int]]:
    """Return the columns that each option names. Those of --id and --drop need not be in every file."""
    flags: dict[str, Sequence[str | None]] = {
        "--task": [named.task],
        "--response": [named.response],
        "--covariate": named.covariates,
        "--id": [named.id_column],
        "--drop": named.drop,
    }
    claims: dict[int, str] = {}
    for flag, names in flags.items():
        for name in (name for name in names if name is not None):
            found = matching(table.names, name)
            if not found and flag not in ("--id", "--drop"):
                raise no_such_column(table.source, table.names, flag, name)
            spellings = [table.names[j] for j in found]
            if len(found) > 1 and (flag != "--drop" or len(set(spellings)) > 1):
                raise InputError(
                    f"{table.source}: {flag} {name!r} matches {len(found)} columns, {listing(spellings)}. "
                    "Give the exact name, or rename the duplicates."
                )
            for j in found:
                if claims.setdefault(j, flag) != flag:
                    raise InputError(
                        f"{table.names[j]!r} is named by both {claims[j]} and {flag}. Choose one."
                    )
    return {flag: [j for j in claims if claims[j] == flag] for flag in flags}


def named_frame(
    table: Table, claims: dict[str, list[int]], variables: list[int], regression: bool
) -> pd.DataFrame:
    """Return the response, the covariates and the variables, and then any task labels and identifiers."""
    # Without a response the variables are the nodes of a graph, which categories cannot be.
    categories = claims["--covariate"] + variables * regression
    frame = table.frame(claims["--response"] + claims["--covariate"] + variables, categories)
    for name, flag in ((TASK, "--task"), (IDENTIFIER, "--id")):
        for j in claims[flag]:
            frame[name] = pd.Series([text or None for text in table.texts(j)], dtype=object)
    return frame.set_axis(pd.Index([f"{row} of {table.source}" for row in table.row_places], name=PLACE))


def observations_frame(table: Table, named: Named, regression: bool) -> pd.DataFrame:
    """Return a `named_frame` in which each column that no option names is a variable, or names the rows."""
    table.refuse_matrix(matching(table.names, named.task) if named.task else [])
    claims, notes = claimed_columns(table, named), table.reading.notes
    taken = {j for columns in claims.values() for j in columns}
    _check_header(table, confirmed=bool(taken))
    free = [j for j, name in enumerate(table.names) if j not in taken and (name or any(table.texts(j)))]
    tallies = [j for j in free if _TALLIES.fullmatch(table.names[j])]
    if unused := claims["--drop"] + tallies:
        notes.append(f"{table.source}: left out {listing([table.names[j] for j in unused], 20)}.")
    row_names = _row_names(
        table, free, min(claims["--task"] + claims["--response"], default=len(table.names))
    )
    for j in (j for j in row_names if table.names[j] not in (table.index_names or ())):
        notes.append(
            f"{table.source}: {table.column_places[j]} holds names or numbers of observations "
            f"({listing(table.texts(j), 2)}), and is not used as a variable."
        )
    variables = [j for j in free if j not in row_names and j not in tallies and _is_variable(table, j)]
    _require_own_names(table, variables)
    labels = claims["--id"] + row_names
    frame = named_frame(table, claims | {"--id": labels[:1]}, variables, regression)
    refuse_summaries(table, frame, labels, claims["--task"], variables)
    return frame


def _check_header(table: Table, confirmed: bool) -> None:
    """Refuse a header of numbers, which is probably data, unless an option named one of its columns."""
    names = [name for name in table.names if name]
    numbers = [name for name in names if is_number(name) or name.lower() in ("na", "nan")]
    if 2 * len(numbers) <= len(names) or (table.index_names is not None and not table.transposed):
        return
    where = f"{table.source}, {table.header_place}"
    # Gene identifiers, for example, after the empty heading of the row names.
    are_codes = not table.names[0] and all(map(str.isdigit, names)) and len(set(names)) == len(names)
    if not (confirmed or are_codes or counts_rows(names)):
        raise InputError(
            f"{where} holds numbers ({listing(numbers, 3)}) where names should be. Add a header. "
            "If these are the names, confirm that by naming the observations' labels with --id."
        )
    table.reading.notes.append(f"{where}: the numbers {listing(numbers, 3)} are taken as names of variables.")


def _row_names(table: Table, free: list[int], first_named: int) -> list[int]:
    """Return the columns that name or number the rows, the best identifiers first."""
    known = [j for j in free if table.names[j] in (table.index_names or ())]
    known += [j for j in free[:1] if j < first_named and _PLACEHOLDER.fullmatch(table.names[j])]
    if table.transposed and 0 in free and 0 not in known:
        known.append(0)
        if all(map(is_number, texts := table.texts(0))) and not counts_rows(texts):
            raise InputError(
                f"{table.source}, {table.column_places[0]} holds numbers ({listing(texts, 3)}) where the "
                f"names of observations should be. Add a header, or confirm it with --id {table.names[0]!r}."
            )
    return find_row_names({j: table.names[j] for j in free}, table.texts, known)


def _is_variable(table: Table, column: int) -> bool:
    """Pass over an empty column with no name. Refuse a filled one, and one of numeric identifiers."""
    name = table.names[column]
    if _PLACEHOLDER.fullmatch(name):
        for row, text in enumerate(table.texts(column)):
            if text:
                where = table.where(row, column)
                raise InputError(f"{where} holds {quote(text)} but has no name. Name it or delete it.")
        return False
    if PERHAPS_ROW_NAMES.fullmatch(name) or ID_NAME.fullmatch(name):
        texts = table.texts(column)
        # Subjects may recur in several tasks, but a variable X with repeated values is only a variable.
        distinct = len(set(texts)) == len(texts) or counts_rows(list(dict.fromkeys(texts)))
        if all(text.isdigit() for text in texts) and (distinct or name != "X"):
            raise InputError(
                f"{table.source}, {table.column_places[column]} seems to hold IDs ({listing(texts, 3)}). "
                f"Leave it out with --id {name!r} or --drop {name!r}, or rename it if it is a variable."
            )
    return True


def _require_own_names(table: Table, variables: list[int]) -> None:
    if not variables:
        raise InputError(
            f"{table.source} has no variables: its columns are {listing(table.names)}. Add some."
        )
    name, count = Counter(table.names[j] for j in variables).most_common(1)[0]
    if count > 1:
        twins = [j for j in variables if table.names[j] == name]
        first, second = (table.column_places[j] if table.transposed else f"column {j + 1}" for j in twins[:2])
        raise InputError(
            f"{table.source}: the name {name!r} is duplicated, in {first} and {second}. "
            "Rename one, or leave out both with --drop."
        )
