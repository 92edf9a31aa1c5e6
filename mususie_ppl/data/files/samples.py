"""Joining a sample sheet to tables of measurements, by the samples' identifiers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import pandas as pd

from mususie_ppl.data.checks import PLACE
from mususie_ppl.data.files.grid import listing
from mususie_ppl.data.files.numbers import is_number
from mususie_ppl.data.files.roles import IDENTIFIER, Named, claimed_columns, named_frame, observations_frame
from mususie_ppl.data.files.table import Table, matching, no_such_column
from mususie_ppl.data.labels import without_punctuation
from mususie_ppl.data.row_names import counts_rows, find_row_names
from mususie_ppl.data.wording import counted, joined
from mususie_ppl.errors import InputError

# Without --id, a table's identifiers are sought among its first columns: row numbers may come before them.
_LEADING = 3


def joined_frames(tables: list[Table], sheet: Table, named: Named, drop_missing: bool) -> list[pd.DataFrame]:
    """Return each table's frame, with the sheet's columns that options name. No other is a variable."""
    notes, people = sheet.reading.notes, _people_column(tables, sheet, named.id_column)
    keys, key = _identifier_columns(tables, sheet, None if people else named.id_column)
    measured = [table.texts(own) for table, own in zip(tables, keys, strict=True)]
    dropped = {name for names in (*measured, sheet.texts(key)) for name in names} & set(named.drop)
    for flag, name in [("--id", named.id_column), *(("--drop", name) for name in named.drop)]:
        if name and name not in dropped and not any(matching(own.names, name) for own in (*tables, sheet)):
            raise no_such_column(sheet.source, [*sheet.names, *tables[0].names], flag, name)
    listed = _rows_by_sample([sheet], [key], dropped, may_recur=False)
    # A long table may measure a person many times, and files that are tasks may hold the same people.
    known = _rows_by_sample(tables, keys, dropped, may_recur=not tables[0].transposed or named.task is None)
    _require_same_samples(tables, sheet, known, listed, drop_missing, notes)
    if dropped:
        notes.append(f"Left out of the samples: {listing(sorted(dropped), 20)}.")

    in_sheet, in_tables = _divided(named, tables, sheet)
    claims = claimed_columns(sheet, in_sheet)
    if named.id_column is None:
        free = {j: name for j, name in enumerate(sheet.names) if not any(j in own for own in claims.values())}
        people = [j for j in find_row_names(free, sheet.texts)[:1] if len(set(sheet.texts(j))) < len(sheet)]
    claims["--id"] = people
    taken = [sheet.names[j] for columns in claims.values() for j in columns]
    if not taken:
        raise InputError(
            f"No option names a column of {sheet.source} ({listing(sheet.names)}). Name the one that holds "
            "the groups with --task."
        )
    notes.append(f"{sheet.source}: took {listing(taken)}, for the samples in {sheet.column_places[key]}.")
    frames = []
    for table, own, names in zip(tables, keys, measured, strict=True):
        kept = [i for i, name in enumerate(names) if name in listed]
        table = replace(table.with_rows(kept), index_names=(*(table.index_names or ()), table.names[own]))
        frame = observations_frame(table, in_tables, named.response is not None)
        added = named_frame(sheet.with_rows([listed[names[i]] for i in kept]), claims, [], False)
        frame[IDENTIFIER] = pd.Series(table.texts(own), frame.index, object)
        frame.index = added.index = pd.Index(frame.index + " and " + added.index, name=PLACE)
        frames.append(pd.concat([added, frame.drop(columns=[IDENTIFIER] if people else [])], axis=1))
    return frames


def _divided(named: Named, tables: list[Table], sheet: Table) -> tuple[Named, Named]:
    """Return the options that name columns of the sheet, and those that name columns of the tables."""

    def is_in_sheet(flag: str, name: str | None) -> bool:
        if name is None:
            return False
        exact = [table for table in tables if name in table.names]
        if exact and name in sheet.names:
            raise InputError(f"{flag} {name!r} is in both {exact[0].source} and {sheet.source}. Rename one.")
        return not exact and (bool(matching(sheet.names, name)) or not matching(tables[0].names, name))

    task, response = is_in_sheet("--task", named.task), is_in_sheet("--response", named.response)
    covariates = tuple(name for name in named.covariates if is_in_sheet("--covariate", name))
    others = tuple(name for name in named.covariates if name not in covariates)
    return (
        Named(named.task if task else None, named.response if response else None, covariates),
        named._replace(
            task=None if task else named.task,
            response=None if response else named.response,
            covariates=others,
        ),
    )


def _people_column(tables: list[Table], sheet: Table, id_column: str | None) -> list[int]:
    """Return the sheet's column that --id names, if it holds no sample: it says whose each sample is."""
    if id_column is None or any(matching(table.names, id_column) for table in tables):
        return []
    leading = [table.texts(j) for table in tables for j in _leading_columns(table)]
    named = matching(sheet.names, id_column)[:1]
    return [j for j in named if all(set(sheet.texts(j)).isdisjoint(texts) for texts in leading)]


def _leading_columns(table: Table) -> range:
    return range(1 if table.transposed else min(_LEADING, table.cells.shape[1]))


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
    if 2 * len(set(texts) & set(table.names)) >= len(sheet):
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
