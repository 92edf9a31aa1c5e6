"""What each column is: the task, the response, a covariate, row names or a variable."""

import difflib
import re
from collections import Counter
from dataclasses import dataclass

from mususie_ppl.data.files.cells import Table, as_text, listing, quote
from mususie_ppl.data.files.numerals import is_number
from mususie_ppl.data.identifiers import ID_NAME
from mususie_ppl.errors import InputError

# What pandas, readr and R's merge call a column that had no name.
_PLACEHOLDER = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")
_ROW_NAMES = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|[Rr]ow[._]?names?")
# Names that programs give to row names, and that people also give to variables.
_PERHAPS_ROW_NAMES = re.compile(r"X(\.\d+)?|index|level_\d+")
# The reads that HTSeq and STAR could not give to any gene, which they list among the genes.
_TALLIES = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
# Only a column that counts this far is read to its end, which is slow in a wide table.
_FIRST_ROWS = 20


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named."""

    task: str | None
    response: str | None
    id_column: str | None
    drop: tuple[str, ...]
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class Roles:
    """Positions of a table's columns, by role."""

    task: int | None
    response: list[int]  # none or one
    covariates: list[int]
    variables: list[int]
    row_names: list[int]
    unused: list[int]  # those that --id and --drop name, and tallies of reads

    @property
    def numeric(self) -> list[int]:
        return self.response + self.covariates + self.variables


def matching(names: list[str], wanted: str) -> list[int]:
    """The positions of `wanted` as written or, failing that, in another letter case."""
    wanted = as_text(wanted)
    exact = [j for j, name in enumerate(names) if name == wanted]
    return exact or [j for j, name in enumerate(names) if name.casefold() == wanted.casefold()]


def no_such_column(source: str, names: list[str], flag: str, wanted: str) -> InputError:
    by_lower_case = {name.casefold(): name for name in names}
    close = [by_lower_case[name] for name in difflib.get_close_matches(wanted.casefold(), by_lower_case, n=1)]
    hint = f"Did you mean {close[0]!r}?" if close else "Check the name, the header and --transpose."
    if close and not close[0].isprintable():
        hint = f"{close[0]!r} holds a stray byte. Retype it, or check the file's encoding (--encoding)."
    return InputError(f"{source}: {flag} {wanted!r} is not among the names {listing(names)}. {hint}")


def assign_roles(table: Table, wanted: Wanted, notes: list[str]) -> Roles:
    """Give each column its role. A column that no option names is a variable, unless it holds row names."""
    flags: dict[int, str] = {}

    def claim(flag: str, *names: str | None, required: bool = True) -> list[int]:
        claimed = []
        for name in (name for name in names if name is not None):
            found = matching(table.names, name)
            if required and not found:
                raise no_such_column(table.source, table.names, flag, name)
            spellings = [table.names[j] for j in found]
            if len(found) > 1 and (flag != "--drop" or len(set(spellings)) > 1):
                raise InputError(
                    f"{table.source}: {flag} {name!r} matches {len(found)} columns, {listing(spellings)}. "
                    "Give the exact name, or rename the duplicates."
                )
            for j in found:
                if flags.setdefault(j, flag) != flag:
                    raise InputError(
                        f"{table.names[j]!r} is named by both {flags[j]} and {flag}. Choose one."
                    )
            claimed += found
        return list(dict.fromkeys(claimed))

    task = claim("--task", wanted.task)
    response = claim("--response", wanted.response)
    covariates = claim("--covariate", *wanted.covariates)
    row_names = claim("--id", wanted.id_column, required=False)
    unused = row_names + claim("--drop", *wanted.drop, required=False)
    _check_header(table, confirmed=bool(flags), notes=notes)

    variables: list[int] = []
    for j, name in enumerate(table.names):
        if j in flags or (_PLACEHOLDER.fullmatch(name) and not any(table.texts(j))):
            continue
        if _TALLIES.fullmatch(name):
            unused.append(j)
        elif _holds_row_names(table, j, leading=not (variables or any(k < j for k in task + response))):
            row_names.append(j)
            notes.append(
                f"{table.source}: {table.column_places[j]} holds names or numbers of observations "
                f"({listing(table.texts(j), 2)}), and is not used as a variable."
            )
        else:
            _check_variable(table, j)
            variables.append(j)
    if not variables:
        raise InputError(
            f"{table.source} has no variables: its columns are {listing(table.names)}. Add some."
        )
    _refuse_duplicates(table, variables)
    _note_counters(table, variables, notes)
    return Roles(task[0] if task else None, response, covariates, variables, row_names, unused)


def counts_rows(texts: list[str]) -> bool:
    return (
        len(texts) > 2
        and texts[0] in ("0", "1")
        and all(text == str(i) for i, text in enumerate(texts, int(texts[0])))
    )


def _check_header(table: Table, confirmed: bool, notes: list[str]) -> None:
    """Refuse a header of numbers, which is probably data, unless an option named one of its columns."""
    names = [name for name in table.names if name]
    numbers = [name for name in names if is_number(name) or name.lower() in ("na", "nan")]
    if 2 * len(numbers) <= len(names) or (table.grid.has_schema and not table.transposed):
        return
    where = f"{table.source}, {table.header_place}"
    # Gene identifiers, for example, after the empty heading of the row names.
    are_codes = not table.names[0] and all(map(str.isdigit, names)) and len(set(names)) == len(names)
    if not (confirmed or are_codes or counts_rows(names)):
        raise InputError(
            f"{where} holds numbers ({listing(numbers, 3)}) where names should be. Add a header. "
            "If these are the names, confirm that by naming the observations' labels with --id."
        )
    notes.append(f"{where}: the numbers {listing(numbers, 3)} are taken as the names of variables.")


def _holds_row_names(table: Table, column: int, leading: bool) -> bool:
    name = table.names[column]
    if _ROW_NAMES.fullmatch(name) or (leading and _PLACEHOLDER.fullmatch(name)):
        return True
    if name in table.grid.index_names:
        return True
    if table.transposed and column == 0:
        texts = table.texts(0)
        if all(map(is_number, texts)) and not counts_rows(texts):
            raise InputError(
                f"{table.source}, {table.column_places[0]} holds numbers ({listing(texts, 3)}) where the "
                f"names of observations should be. Add a header, or confirm them with --id {name!r}."
            )
        return True
    if _PERHAPS_ROW_NAMES.fullmatch(name):
        texts = table.texts(column)
        return counts_rows(texts) or (len(set(texts)) == len(texts) and not any(map(is_number, texts)))
    return False


def _check_variable(table: Table, column: int) -> None:
    """Stop an unnamed column, or one of identifiers, from passing as a variable."""
    name, where = table.names[column], f"{table.source}, {table.column_places[column]}"
    if _PLACEHOLDER.fullmatch(name):
        row = next(i for i, text in enumerate(table.texts(column)) if text)
        raise InputError(
            f"{table.where(row, column)} holds {quote(table.cell(row, column))} but has no name. "
            "Name it or delete it."
        )
    if _PERHAPS_ROW_NAMES.fullmatch(name) or ID_NAME.fullmatch(name):
        texts = table.texts(column)
        # Subjects may recur in several tasks, but a variable X with repeated values is only a variable.
        distinct = len(set(texts)) == len(texts) or counts_rows(list(dict.fromkeys(texts)))
        if all(text.isdigit() for text in texts) and (distinct or name != "X"):
            raise InputError(
                f"{where} looks like identifiers ({listing(texts, 3)}). Leave it out with --id {name!r} "
                f"or --drop {name!r}, or rename it if it is a variable."
            )


def _note_counters(table: Table, variables: list[int], notes: list[str]) -> None:
    top = [row.cells for row in table.rows[:_FIRST_ROWS]]
    for j in variables:
        starts_so = as_text(top[0][j]) in ("0", "1") and counts_rows([as_text(cells[j]) for cells in top])
        if starts_so and counts_rows(table.texts(j)):
            notes.append(
                f"{table.source}, {table.column_places[j]} counts the rows and is used as a variable. "
                "If it is not one, give it to --id."
            )


def _refuse_duplicates(table: Table, variables: list[int]) -> None:
    counts = Counter(table.names[j] for j in variables)
    name = next((name for name, count in counts.items() if count > 1), None)
    if name is not None:
        first, second = [j for j in variables if table.names[j] == name][:2]
        places = (
            f"{table.column_places[first]} and {table.column_places[second]}"
            if table.transposed
            else f"columns {first + 1} and {second + 1}"
        )
        raise InputError(
            f"{table.source}: the name {name!r} is duplicated, in {places}. "
            "Rename one, or leave out both with --drop."
        )
