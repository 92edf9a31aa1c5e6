"""Joining a sample sheet to tables of measurements, by the samples' identifiers."""

from dataclasses import replace
from itertools import product

import pandas as pd

from mususie_ppl.data.checks import PLACE
from mususie_ppl.data.files.cells import is_number
from mususie_ppl.data.files.reading import Reading
from mususie_ppl.data.files.roles import OPTIONAL, claimed_columns, named_frame, observations_frame
from mususie_ppl.data.files.table import Table, matching, named_columns
from mususie_ppl.data.files.unusable import IDENTIFIER
from mususie_ppl.data.identifiers import counts_rows, find_row_names
from mususie_ppl.data.labels import without_punctuation
from mususie_ppl.data.wording import counted, joined, some
from mususie_ppl.errors import InputError

# Without --id, a table's identifiers are sought among its first columns: row numbers may come before them.
_LEADING = 3

_Rows = dict[str, int]  # each sample's row


def joined_frames(tables: list[Table], sheet: Table, reading: Reading) -> list[pd.DataFrame]:
    """Return each table's frame, with the sheet's columns that options name. No other is a variable."""
    people = _people_column(tables, sheet, reading.id_column)
    keys, key = _identifier_columns(tables, sheet, None if people else reading.id_column)
    measured = [table.texts(own) for table, own in zip(tables, keys, strict=True)]
    dropped = {name for names in (*measured, sheet.texts(key)) for name in names} & set(reading.drop)
    headings = [name for table in (sheet, *tables) for name in table.names]
    for flag, name in reading.named:
        if flag in OPTIONAL and name not in dropped:
            named_columns(sheet.source, headings, flag, name)
    listed = _rows_by_sample([sheet], [key], dropped, may_recur=False)
    # A long table may measure a person many times, and files that are tasks may hold the same people.
    known = _rows_by_sample(tables, keys, dropped, may_recur=not tables[0].transposed or reading.task is None)
    _require_same_samples(joined([table.source for table in tables]), known, sheet, listed)
    if dropped:
        reading.notes.append(f"Left out of the samples: {some(sorted(dropped), 20)}.")

    in_sheet = [(flag, name) for flag, name in reading.named if _is_in_sheet(flag, name, tables, sheet)]
    in_tables = [option for option in reading.named if option not in in_sheet]
    claims = claimed_columns(sheet, in_sheet)
    if reading.id_column is None:
        free = {j: name for j, name in enumerate(sheet.names) if not any(j in own for own in claims.values())}
        people = [j for j in find_row_names(free, sheet.texts)[:1] if len(set(sheet.texts(j))) < len(sheet)]
    claims["--id"] = people
    taken = [sheet.names[j] for columns in claims.values() for j in columns]
    if not taken:
        raise InputError(
            f"No option names a column of {sheet.source} ({some(sheet.names)}). Name the one that holds "
            "the groups with --task."
        )
    sheet.note(f"took {some(taken)}, for the samples in {sheet.column_places[key]}.")
    frames = []
    for table, own, names in zip(tables, keys, measured, strict=True):
        kept = [i for i, name in enumerate(names) if name in listed]
        table = replace(table.with_rows(kept), index_names=(*(table.index_names or ()), table.names[own]))
        frame = observations_frame(table, in_tables)
        added = named_frame(sheet.with_rows([listed[names[i]] for i in kept]), claims, [])
        frame[IDENTIFIER] = pd.Series(table.texts(own), frame.index, object)
        frame.index = added.index = pd.Index(frame.index + " and " + added.index, name=PLACE)
        frames.append(pd.concat([added, frame.drop(columns=[IDENTIFIER] if people else [])], axis=1))
    return frames


def _is_in_sheet(flag: str, name: str, tables: list[Table], sheet: Table) -> bool:
    """Whether an option is about a column of the sheet, and not one of the tables."""
    if flag in OPTIONAL:
        return False
    exact = [table for table in tables if name in table.names]
    if exact and name in sheet.names:
        raise InputError(f"{flag} {name!r} is in both {exact[0].source} and {sheet.source}. Rename one.")
    return not exact and (bool(matching(sheet.names, name)) or not matching(tables[0].names, name))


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
        remedy = _near_match(names, texts) + "Spell the identifiers alike, and name their column with --id."
    return InputError(
        f"{table.source} has the samples {some(names, 2)}, and {sheet.source} lists none of them. {remedy}"
    )


def _rows_by_sample(tables: list[Table], keys: list[int], dropped: set[str], may_recur: bool) -> _Rows:
    rows: _Rows = {}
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
                rows[name], places[name] = row, table.where(row)
    return rows


def _require_same_samples(sources: str, measured: _Rows, sheet: Table, listed: _Rows) -> None:
    """Refuse a sample that is on one side only. If both sides have some, they may be misspelt."""
    unlisted = [name for name in measured if name not in listed]
    unmeasured = [name for name in listed if name not in measured]
    faults = [
        f"{lacks} lacks {counted(len(names), 'sample')} of {has} ({some(names)})"
        for names, has, lacks in ((unlisted, sources, sheet.source), (unmeasured, sheet.source, sources))
        if names
    ]
    if len(faults) == 2:
        raise InputError(
            f"{faults[0]}, and {faults[1]}. {_near_match(unlisted, unmeasured)}Spell the names alike, or "
            "leave out each with --drop."
        )
    if faults and not sheet.reading.drop_missing:
        raise InputError(
            f"{faults[0]}. Add what is lacking, or leave out each with --drop, or all with --drop-missing."
        )
    sheet.reading.notes += [f"{fault}, so they were dropped." for fault in faults]


def _near_match(names: list[str], others: list[str]) -> str:
    plain = {without_punctuation(other).lstrip("0"): other for other in others}
    near = ((name, plain.get(without_punctuation(name).lstrip("0"))) for name in names)
    return next((f"{name!r} may be {other!r}. " for name, other in near if other), "")
