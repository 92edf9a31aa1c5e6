"""Build tasks from rows: code categories, fill gaps, centre, adjust and scale."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mususie_ppl.data import checks, missing
from mususie_ppl.data.arrangement import Arranged
from mususie_ppl.data.categories import with_indicators
from mususie_ppl.data.centring import centre, prepare_covariates
from mususie_ppl.data.contents import LEAST_ROWS, Contents, Covariates, Observations
from mususie_ppl.data.identifiers import identifier_concerns
from mususie_ppl.data.wild_values import Wild, filling, find_wild, wild_concerns
from mususie_ppl.data.wording import joined, some
from mususie_ppl.errors import InputError
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.vectors import combine_rows

# So many columns tell apart even rows of genotypes. They are taken in a few runs, spread over the table.
_FINGERPRINT_COLUMNS, _RUNS = 32, 4
# Powers of an odd number, 2⁶⁴ over the golden ratio, so that every column moves all the bits of a hash.
_MIXERS = np.cumprod(np.full(_FINGERPRINT_COLUMNS, 0x9E3779B97F4A7C15, np.uint64))


class RowOptions(NamedTuple):
    """The options of `Tasks`."""

    standardize: bool
    allow_absent: bool
    scale_response: bool
    codes: missing.Codes
    fill_missing: bool
    adjust: bool


class _Columns(NamedTuple):
    """The tasks' variables, or their covariates, as numbers."""

    names: tuple[str, ...]
    places: list[str]  # how a message names each task's table
    tables: list[Any]  # for their labels
    arrays: list[np.ndarray]
    positions: list[checks.Positions]
    with_gaps: list[np.ndarray]  # `arrays` with NaN for the gaps, if they are kept


def from_rows(given: Arranged, options: RowOptions) -> Contents:
    """Return the tasks in the form that the engines take."""
    has_response, notes = given.responses is not None, list[str]()
    if options.scale_response and not has_response:
        raise InputError("scale_response is set, but there is no response; pass y, or leave it out.")
    x, z = _read_columns(given.tables, "", options, notes, are_nodes=not has_response), None
    if given.covariates is not None:
        z = _read_columns(given.covariates, ", covariates", options._replace(allow_absent=False), notes)
        notes.append(f"Adjusted for {some(z.names, 20)} within each task.")
    data, wild = _centred(given, x, z, options)
    if options.scale_response:
        spreads = [f"{s:.4g} in {task!r}" for task, s in zip(data.names, data.response_scale, strict=True)]
        notes.append(f"Divided the response by its standard deviation: {joined(spreads)}.")
    data.provenance += notes
    slips = [[one for one in own if one.is_slip] for own in wild]
    if options.adjust and has_response and any(slips):
        arrays = [array.astype(float) for array in x.arrays]
        for array, own in zip(arrays, slips, strict=True):
            for one in own:
                array[:, one.column] = one.filled(array[:, one.column])
        data.mended = _centred(given, x._replace(arrays=arrays), z, options)[0]
        data.mended.source, data.mended.provenance, data.mended.alleles = data, data.provenance, data.alleles
        data.mended.applied = [filling(task, own) for task, own in zip(data.names, slips, strict=True) if own]
    return data


def _centred(
    given: Arranged, x: _Columns, z: _Columns | None, options: RowOptions
) -> tuple[Contents, list[list[Wild]]]:
    """Return the tasks centred, free of the covariates and scaled, and the wild values of each one's X."""
    data = Contents(
        tuple(given.tables),
        x.names,
        [len(array) for array in x.arrays],
        standardize=options.standardize,
        has_rows=True,
        has_response=given.responses is not None,
    )
    wild, in_variables = list[Wild](), []
    adjusters: Sequence[Covariates | None] = (
        [None] * len(data.names) if z is None else _prepare_adjusters(data, x, z, wild)
    )
    data.x_offsets = np.zeros((len(data.names), 1 + len(data.covariates), len(x.names)))
    data.y_offsets = np.zeros(data.x_offsets.shape[:2])
    for k, fingerprints in enumerate(row_fingerprints(x)):
        table, array, block = x.tables[k], x.arrays[k], data.block(k)
        centred = centre(block, table, array, x.positions[k], adjusters[k], x.places[k])
        data.x_offsets[k] = centred.offsets[:, : len(x.names)]
        factor = data.set_scale(k, centred.squares, len(array))
        if options.standardize:
            block *= factor
        labels = table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(len(array))
        own = labels if given.people is None else pd.Index(given.people[data.names[k]])
        if len(own) != len(labels):
            raise InputError(
                f"{x.places[k]} has {len(labels)} rows and {len(own)} identifiers; give one each."
            )
        data.observations.append(Observations(labels, own, fingerprints, covariates=adjusters[k]))
        if x.with_gaps:
            values = np.full((len(array), len(x.names)), np.nan)
            values[:, x.positions[k]] = x.with_gaps[k]
            data.observations[k] = data.observations[k]._replace(values=values)
        if given.responses is not None:
            wild[:0] = _add_response(data, k, given.responses[data.names[k]], table, adjusters[k], options)
        in_variables.append(find_wild(table, array, x.positions[k], centred, x.places[k]))
        wild += in_variables[k]
    data.concerns += wild_concerns(wild) + identifier_concerns(x.names, x.arrays, x.positions)
    return data, in_variables


def _read_columns(
    tables: dict[str, Any], part: str, options: RowOptions, notes: list[str], are_nodes: bool = False
) -> _Columns:
    tables = {task: missing.without_text_codes(table, options.codes) for task, table in tables.items()}
    if not are_nodes:  # A node of a graph is also a response, which a category cannot be.
        tables = with_indicators(tables, notes, every_level=not part)
    places, labelled, arrays, with_gaps = [f"Task {task!r}{part}" for task in tables], [], [], []
    labels: dict[str, Sequence[Any] | int] = {}
    for (task, table), where in zip(tables.items(), places, strict=True):
        array = checks.numeric_array(table, 2, where)
        if are_nodes and options.adjust:  # The engine draws these gaps, so the means only stand in.
            with_gaps.append(missing.with_nan_for_codes(array, options.codes))
            array = np.where(array == -np.inf, np.nan, with_gaps[-1])
            array = missing.filled(table, array, where, options.allow_absent, [])
        elif options.fill_missing:
            array = missing.with_nan_for_codes(array, options.codes)
            array = missing.filled(table, array, where, options.allow_absent, notes)
        else:
            remedy = "drop the row, or pass fill_missing=True"
            missing.refuse_codes(table, array, options.codes, where, remedy)
        is_frame = isinstance(table, pd.DataFrame)
        labels[task] = table.columns.tolist() if is_frame else array.shape[1]
        labelled.append(table if is_frame else array)
        arrays.append(array)
    names, positions = checks.match_columns(labels, options.allow_absent)
    return _Columns(names, places, labelled, arrays, positions, with_gaps)


def _prepare_adjusters(data: Contents, x: _Columns, z: _Columns, wild: list[Wild]) -> list[Covariates]:
    data.covariates, adjusters = z.names, []
    for k, where in enumerate(z.places):
        checks.require_same_rows(x.tables[k], z.tables[k], len(z.arrays[k]), where)
        adjuster, centred = prepare_covariates(z.tables[k], z.arrays[k], z.positions[k], where)
        wild += find_wild(z.tables[k], z.arrays[k], z.positions[k], centred, where)
        data.stored.rows[k] -= adjuster.basis.shape[1]
        if data.stored.rows[k] < LEAST_ROWS:
            raise InputError(f"{where} leave under {LEAST_ROWS} rows' worth of data; use fewer covariates.")
        adjusters.append(adjuster)
    return adjusters


def _add_response(
    data: Contents, k: int, response: Any, table: Any, adjuster: Covariates | None, options: RowOptions
) -> list[Wild]:
    where = f"Task {data.names[k]!r}, the response"
    if isinstance(response, pd.Series) and response.name is not None:
        where += f" {str(response.name)!r}"
    values = checks.numeric_array(response, 1, where)
    checks.require_same_rows(table, response, len(values), where)
    missing.refuse_codes(
        response, values, options.codes, where, "drop the row, as a response is never filled"
    )
    column = lanes.zeros(len(values), lanes.WIDTH)
    centred = centre(column, response, values[:, None], slice(1), adjuster, where)
    if not centred.squares[0]:
        cause = "is constant" if adjuster is None else "is constant once the covariates are removed"
        raise InputError(f"{where} {cause}; there is nothing to explain, so leave the task out.")
    spread = np.sqrt(centred.squares[0] / (len(values) - 1)) if options.scale_response else 1.0
    data.response_scale[k] = spread
    data.scale[k] /= spread  # So that dividing by `scale` still gives coefficients in the user's units.
    data.responses.append(column[:, 0] / spread)
    data.y_offsets[k], data.stored.yty[k] = centred.offsets[:, 0], centred.squares[0] / spread**2
    combine_rows(data.stored.xty[k], data.block(k), 0, len(values), data.responses[k], len(data.variables))
    data.observations[k] = data.observations[k]._replace(response=values.astype(float))
    # The adjustment for heavy tails tames any other outlier.
    return [wild for wild in find_wild(response, values, slice(1), centred, where) if wild.is_code]


def row_fingerprints(x: _Columns) -> list[np.ndarray]:
    """Hash each row's values in some columns that all tasks have, taken in runs that share a cache line."""
    own = np.full((len(x.arrays), len(x.names)), -1)
    for k, place in enumerate(x.positions):
        own[k, place] = np.arange(x.arrays[k].shape[1])
    common = own[:, (own >= 0).all(axis=0)]
    if common.shape[1] > _FINGERPRINT_COLUMNS:
        starts = np.arange(_RUNS) * (common.shape[1] // _RUNS)
        common = common[:, (starts[:, None] + np.arange(_FINGERPRINT_COLUMNS // _RUNS)).ravel()]
    hashes = []
    for array, columns in zip(x.arrays, common, strict=True):
        # take is quicker, but would copy the whole of an array that is stored by column.
        values = array.take(columns, axis=1) if array.flags.c_contiguous else array[:, columns]
        bits = values.astype(float, copy=False).view(np.uint64)
        # Small whole numbers differ only in their high bits, which a product would push out.
        hashes.append((bits ^ (bits >> np.uint64(32))) @ _MIXERS[: len(columns)])
    return hashes
