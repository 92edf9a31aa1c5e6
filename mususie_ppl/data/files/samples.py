"""Joining a sample sheet to tables of measurements, by the samples' identifiers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product

from mususie_ppl.data.files.cells import Cell, Row, Table, listing
from mususie_ppl.data.files.levels import text_columns
from mususie_ppl.data.files.numerals import is_number, read_numbers
from mususie_ppl.data.files.roles import Wanted, counts_rows, matching, no_such_column
from mususie_ppl.data.labels import without_punctuation
from mususie_ppl.data.missing import Codes
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.errors import InputError

# Without --id, a table's identifiers are sought among its first columns: row numbers may come before them.
_LEADING = 3


class _JoinedRow(Row):
    """A row of measurements, still packed, followed by its cells from the sheet."""

    def __init__(self, row: Row, added: list[Cell]) -> None:
        self.number, self.size, self._row, self._added = row.number, row.size + len(added), row, added

    @property
    def cells(self) -> list[Cell]:
        return self._row.cells + self._added

    def cell(self, column: int) -> Cell:
        return self._row.cell(column) if column < self._row.size else self._added[column - self._row.size]


@dataclass(frozen=True, kw_only=True)
class _JoinedTable(Table):
    """A table whose last columns come from the sheet, so that messages point there."""

    sheet: Table
    sheet_rows: list[int]
    sheet_columns: list[int]

    def where(self, row: int, column: int) -> str:
        added = column - (len(self.names) - len(self.sheet_columns))
        if added < 0:
            return super().where(row, column)
        return self.sheet.where(self.sheet_rows[row], self.sheet_columns[added])


def join_samples(
    tables: list[Table],
    sheet: Table,
    wanted: Wanted,
    drop_missing: bool,
    decimal: str | None,
    codes: Codes,
    notes: list[str],
) -> tuple[list[Table], Wanted]:
    """Return the tables with the sheet's columns that options name, and the options that remain to be met."""
    people = _people_column(tables, sheet, wanted.id_column)
    keys, key = _identifier_columns(tables, sheet, None if people else wanted.id_column)
    measured = [table.texts(own) for table, own in zip(tables, keys, strict=True)]
    dropped = {name for names in (*measured, sheet.texts(key)) for name in names} & set(wanted.drop)
    listed = _rows_by_sample([sheet], [key], dropped, may_recur=False)
    # A long table may measure a person many times, and files that are tasks may hold the same people.
    known = _rows_by_sample(tables, keys, dropped, may_recur=not tables[0].transposed or wanted.task is None)
    _require_same_samples(tables, sheet, known, listed, drop_missing, notes)
    if dropped:
        notes.append(f"Left out of the samples: {listing(sorted(dropped), 20)}.")

    columns = _named_columns(tables, sheet, wanted) + people
    used = [row for name, row in listed.items() if name in known]
    cells = dict(zip(used, _read_cells(sheet, used, columns, wanted, decimal, codes), strict=True))
    added = [sheet.names[j] for j in columns]
    notes.append(f"{sheet.source}: took {listing(added)}, for the samples in {sheet.column_places[key]}.")
    done: list[Table] = []
    for table, own, names in zip(tables, keys, measured, strict=True):
        kept = [i for i, name in enumerate(names) if name in listed]
        rows = [listed[names[i]] for i in kept]
        done.append(
            _JoinedTable(
                replace(table.grid, index_names=(*table.grid.index_names, table.names[own])),
                table.names + added,
                [_JoinedRow(table.rows[i], cells[row]) for i, row in zip(kept, rows, strict=True)],
                table.header_place,
                [table.row_places[i] for i in kept],
                table.column_places + [f"{sheet.column_places[j]} of {sheet.source}" for j in columns],
                table.transposed,
                sheet=sheet,
                sheet_rows=rows,
                sheet_columns=columns,
            )
        )

    def is_met(name: str) -> bool:
        in_tables = any(matching(table.names, name) for table in done)
        return not in_tables and (name in dropped or bool(matching(sheet.names, name)))

    drop = tuple(name for name in wanted.drop if not is_met(name))
    is_left = wanted.id_column is not None and not is_met(wanted.id_column)
    return done, replace(wanted, drop=drop, id_column=wanted.id_column if is_left else None)


def _people_column(tables: list[Table], sheet: Table, id_column: str | None) -> list[int]:
    """Return the sheet's column that --id names, if it holds no sample: it says whose each sample is."""
    if id_column is None or any(matching(table.names, id_column) for table in tables):
        return []
    leading = [table.texts(j) for table in tables for j in _leading_columns(table)]
    named = matching(sheet.names, id_column)[:1]
    return [j for j in named if all(set(sheet.texts(j)).isdisjoint(texts) for texts in leading)]


def _leading_columns(table: Table) -> range:
    return range(1 if table.transposed else min(_LEADING, len(table.names)))


def _identifier_columns(tables: list[Table], sheet: Table, id_column: str | None) -> tuple[list[int], int]:
    """Return each table's column of identifiers, and the sheet's."""

    def candidates(table: Table, usual: range) -> dict[int, list[str]]:
        named = [] if id_column is None else matching(table.names, id_column)
        return {j: table.texts(j) for j in named or usual}

    keys, listed = [], candidates(sheet, range(len(sheet.names)))
    for table in tables:
        own, key = _best_pair(table, candidates(table, _leading_columns(table)), sheet, listed)
        keys.append(own)
        listed = {key: listed[key]}
    return keys, key


def _best_pair(
    table: Table, own: dict[int, list[str]], sheet: Table, listed: dict[int, list[str]]
) -> tuple[int, int]:
    """Return the column of the table and that of the sheet which share the most identifiers."""
    shared = {}
    for j, m in product(own, listed):
        common = set(own[j]) & set(listed[m]) - {""}
        are_numbers = all(map(is_number, common))
        # A few numbers match by chance, and the row numbers of two files always do.
        is_chance = are_numbers and 2 * len(common) <= min(len(own[j]), len(listed[m]))
        are_row_numbers = counts_rows(own[j]) and not (table.transposed or table.names[j])
        if common and not is_chance and not are_row_numbers:
            shared[j, m] = not counts_rows(own[j]), len(common)
    if not shared:
        names = next((texts for texts in own.values() if not is_number(texts[0])), next(iter(own.values())))
        raise _nothing_shared(table, names, sheet, list(listed.values()))
    j, m = max(shared, key=shared.__getitem__)
    for other in listed:
        is_as_good = shared.get((j, other)) == shared[j, m]
        if is_as_good and _pairing(own[j], listed[other]) != _pairing(own[j], listed[m]):
            raise InputError(
                f"{sheet.source}: both {sheet.column_places[m]} and {sheet.column_places[other]} hold the "
                f"samples of {table.source}, in different orders. Name the right one with --id."
            )
    return j, m


def _pairing(names: list[str], listed: list[str]) -> list[int | None]:
    rows = {name: row for row, name in enumerate(listed)}
    return [rows.get(name) for name in names]


def _nothing_shared(table: Table, names: list[str], sheet: Table, listed: list[list[str]]) -> InputError:
    texts = [text for column in listed for text in column if text]
    if 2 * len(set(texts) & set(table.names)) >= len(sheet.rows):
        remedy = "Leave out --transpose." if table.transposed else "Its columns are samples: use --transpose."
    else:
        remedy = (
            _near_match(names, texts) + "Give both the same identifiers, and name their column with --id."
        )
    return InputError(
        f"{table.source} has the samples {listing(names, 2)}, and {sheet.source} lists none of them. {remedy}"
    )


def _rows_by_sample(
    tables: Sequence[Table], keys: Sequence[int], dropped: set[str], may_recur: bool
) -> dict[str, int]:
    rows: dict[str, int] = {}
    places: dict[str, str] = {}
    for table, key in zip(tables, keys, strict=True):
        for row, name in enumerate(table.texts(key)):
            if not name:
                raise InputError(f"{table.where(row, key)}: the sample has no name. Name it, or delete it.")
            if name in places and not may_recur:
                raise InputError(
                    f"{table.where(row, key)}: the sample {name!r} is also in {places[name]}. Keep one, or "
                    "give each a name of its own."
                )
            if name not in dropped:
                rows[name], places[name] = row, f"{table.source}, {table.row_places[row]}"
    return rows


def _require_same_samples(
    tables: list[Table],
    sheet: Table,
    measured: Collection[str],
    listed: Collection[str],
    drop_missing: bool,
    notes: list[str],
) -> None:
    """Refuse a sample that is on one side only. If both sides have some, they may be misspelt."""
    sources = joined([table.source for table in tables])
    unlisted = [name for name in measured if name not in listed]
    unmeasured = [name for name in listed if name not in measured]
    faults = [
        f"{lacks} lacks {counted(len(names), 'sample')} of {has} ({listing(names)})"
        for names, has, lacks in ((unlisted, sources, sheet.source), (unmeasured, sheet.source, sources))
        if names
    ]
    if len(faults) == 2:
        raise InputError(
            f"{faults[0]}, and {faults[1]}. {_near_match(unlisted, unmeasured)}Spell the names alike, or "
            "leave out each with --drop."
        )
    if faults and not drop_missing:
        raise InputError(
            f"{faults[0]}. Add what is lacking, or leave out each with --drop, or all with --drop-missing."
        )
    notes += [f"{fault}, so they were dropped." for fault in faults]


def _near_match(names: list[str], others: list[str]) -> str:
    plain = {without_punctuation(other).lstrip("0"): other for other in others}
    near = ((name, plain.get(without_punctuation(name).lstrip("0"))) for name in names)
    return next((f"{name!r} may be {other!r}. " for name, other in near if other), "")


def _named_columns(tables: list[Table], sheet: Table, wanted: Wanted) -> list[int]:
    """Return the sheet's columns that options name. No other becomes a variable."""
    options = [("--task", wanted.task), ("--response", wanted.response)]
    columns = []
    for flag, name in [*options, *(("--covariate", name) for name in wanted.covariates)]:
        if name is None:
            continue
        found = matching(sheet.names, name)
        holders = [table for table in tables if matching(table.names, name)]
        if not found and not holders:
            raise no_such_column(sheet.source, sheet.names, flag, name)
        exact = [table for table in holders if name in table.names]
        if exact and name in sheet.names:
            raise InputError(f"{flag} {name!r} is in both {exact[0].source} and {sheet.source}. Rename one.")
        if not exact:
            columns += found
    if not columns:
        raise InputError(
            f"No option names a column of {sheet.source} ({listing(sheet.names)}). Name the one that holds "
            "the groups with --task."
        )
    return list(dict.fromkeys(columns))


def _read_cells(
    sheet: Table, rows: list[int], columns: list[int], wanted: Wanted, decimal: str | None, codes: Codes
) -> list[list[Cell]]:
    """Return the sheet's cells by row. Its numbers are read here, since its decimal mark is its own."""
    sheet = sheet.with_rows(rows)
    words = [j for name in (wanted.task, wanted.id_column) if name for j in matching(sheet.names, name)]
    covariates = [j for name in wanted.covariates for j in matching(sheet.names, name)]
    words += text_columns(sheet, covariates, codes)
    numeric = [j for j in columns if j not in words]
    numbers = dict(zip(numeric, read_numbers(sheet, numeric, decimal, codes).T.tolist(), strict=True))
    return [
        [numbers[j][i] if j in numbers else row.cell(j) for j in columns] for i, row in enumerate(sheet.rows)
    ]
