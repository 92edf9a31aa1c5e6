"""What each column of a table of observations is: the task, the response, a covariate or a variable."""

import re
from collections import Counter, defaultdict

import pandas as pd

from mususie_ppl.data import square
from mususie_ppl.data.checks import PLACE
from mususie_ppl.data.files.cells import is_number
from mususie_ppl.data.files.reading import Named
from mususie_ppl.data.files.table import Table, matching, named_columns
from mususie_ppl.data.files.unusable import IDENTIFIER, TASK, refuse_summaries
from mususie_ppl.data.identifiers import ID_NAME, PERHAPS_ROW_NAMES, counts_rows, find_row_names
from mususie_ppl.data.wording import quote, some
from mususie_ppl.errors import InputError

# The options whose columns need not be in every file.
OPTIONAL = ("--id", "--drop")
# What pandas and readr call a column that had no name.
_PLACEHOLDER = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")
# The reads that HTSeq and STAR could not give to any gene, which they list among the genes.
_TALLIES = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def claimed_columns(table: Table, named: Named) -> dict[str, list[int]]:
    """Return the columns that each option names."""
    flags: dict[int, str] = {}
    for flag, name in named:
        if flag in OPTIONAL and not matching(table.names, name):
            continue
        found = named_columns(table.source, table.names, flag, name)
        spellings = [table.names[j] for j in found]
        if len(found) > 1 and (flag != "--drop" or len(set(spellings)) > 1):
            raise InputError(
                f"{table.source}: {flag} {name!r} matches {len(found)} columns, {some(spellings)}. "
                "Give the exact name, or rename the duplicates."
            )
        for j in found:
            if flags.setdefault(j, flag) != flag:
                raise InputError(f"{table.names[j]!r} is named by both {flags[j]} and {flag}. Choose one.")
    return defaultdict(list, {flag: [j for j in flags if flags[j] == flag] for flag, _ in named})


def named_frame(table: Table, claims: dict[str, list[int]], variables: list[int]) -> pd.DataFrame:
    """Return the response, the covariates and the variables, and then any task labels and identifiers."""
    # Without a response the variables are the nodes of a graph, which categories cannot be.
    categories = claims["--covariate"] + ([] if table.reading.response is None else variables)
    frame = table.frame(claims["--response"] + claims["--covariate"] + variables, categories)
    for name, flag in ((TASK, "--task"), (IDENTIFIER, "--id")):
        for j in claims[flag]:
            frame[name] = pd.Series([text or None for text in table.texts(j)], dtype=object)
    return frame.set_axis(pd.Index([f"{row} of {table.source}" for row in table.row_places], name=PLACE))


def observations_frame(table: Table, named: Named) -> pd.DataFrame:
    """Return a `named_frame` in which each column that no option names is a variable, or names the rows."""
    task = dict(named).get("--task")
    _refuse_matrices(table, matching(table.names, task) if task else [])
    claims = claimed_columns(table, named)
    taken = {j for columns in claims.values() for j in columns}
    _check_header(table, confirmed=bool(taken))
    free = [j for j, name in enumerate(table.names) if j not in taken and (name or any(table.texts(j)))]
    tallies = [j for j in free if _TALLIES.fullmatch(table.names[j])]
    if unused := claims["--drop"] + tallies:
        table.note(f"left out {some([table.names[j] for j in unused], 20)}.")
    first_named = min(claims["--task"] + claims["--response"], default=len(table.names))
    row_names = _row_names(table, free, first_named)
    variables = [j for j in free if j not in row_names and j not in tallies and _is_variable(table, j)]
    _require_own_names(table, variables)
    labels = claims["--id"] + row_names
    frame = named_frame(table, claims | {"--id": labels[:1]}, variables)
    refuse_summaries(table, frame, labels, claims["--task"], variables)
    return frame


def _refuse_matrices(table: Table, task: list[int]) -> None:
    """Refuse a covariance matrix, or several under the labels in the column `task`."""
    if len(table.names) > table.cells.shape[1]:  # Genotypes have no cells.
        return
    columns = [j for j, name in enumerate(table.names) if name and j not in task]
    groups = pd.DataFrame({0: table.texts(task[0])}).groupby(0).indices.values() if task else ()
    for rows in (range(len(table)), *groups):
        if square.is_nearly_square(len(rows), len(columns)):
            part, names = table.with_rows(rows), [table.names[j] for j in columns]
            square.refuse_matrix(pd.DataFrame(part.doubles(columns)[0], part.texts(0), names), table.source)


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
            f"{where} holds numbers ({some(numbers, 3)}) where names should be. Add a header. "
            "If these are the names, confirm that by naming the observations' labels with --id."
        )
    table.reading.notes.append(f"{where}: the numbers {some(numbers, 3)} are taken as names of variables.")


def _row_names(table: Table, free: list[int], first_named: int) -> list[int]:
    """Return the columns that name or number the rows, the best identifiers first."""
    known = [j for j in free if table.names[j] in (table.index_names or ())]
    known += [j for j in free[:1] if j < first_named and _PLACEHOLDER.fullmatch(table.names[j])]
    if table.transposed and 0 in free and 0 not in known:
        known.append(0)
        if all(map(is_number, texts := table.texts(0))) and not counts_rows(texts):
            raise InputError(
                f"{table.where(column=0)} holds numbers ({some(texts, 3)}) where the "
                f"names of observations should be. Add a header, or confirm it with --id {table.names[0]!r}."
            )
    found = find_row_names({j: table.names[j] for j in free}, table.texts, known)
    for j in found:
        if table.names[j] not in (table.index_names or ()):
            table.note(
                f"{table.column_places[j]} holds names or numbers of observations "
                f"({some(table.texts(j), 2)}), and is not used as a variable."
            )
    return found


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
                f"{table.where(column=column)} seems to hold IDs ({some(texts, 3)}). "
                f"Leave it out with --id {name!r} or --drop {name!r}, or rename it if it is a variable."
            )
    return True


def _require_own_names(table: Table, variables: list[int]) -> None:
    if not variables:
        raise InputError(f"{table.source} has no variables: its columns are {some(table.names)}. Add some.")
    name, count = Counter(table.names[j] for j in variables).most_common(1)[0]
    if count > 1:
        twins = [j for j in variables if table.names[j] == name]
        first, second = (table.column_places[j] if table.transposed else f"column {j + 1}" for j in twins[:2])
        raise InputError(
            f"{table.source}: the name {name!r} is duplicated, in {first} and {second}. "
            "Rename one, or leave out both with --drop."
        )
