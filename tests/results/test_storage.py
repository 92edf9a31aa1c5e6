import dataclasses
import errno
import io
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from saved_results import KINDS

import mususie_ppl as ms
from mususie_ppl.results import formats
from mususie_ppl.results.arviz_adapter import arviz

SAVED = Path(__file__).parents[1] / "saved"


def assert_same(left, right):
    assert type(left) is type(right) or (isinstance(left, float) and isinstance(right, float))
    if isinstance(left, xr.DataArray):
        xr.testing.assert_identical(left, right)
    elif isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    elif dataclasses.is_dataclass(left):
        for field in (field for field in dataclasses.fields(left) if field.name != "specification"):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    else:
        np.testing.assert_equal(left, right)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_survives_unchanged(results, kind, tmp_path):
    results[kind].save(tmp_path / "result.nc")
    loaded = ms.load(tmp_path / "result.nc")
    assert_same(results[kind], loaded)
    assert repr(loaded) == repr(results[kind])


def assert_holds(value, stored):
    """Hold a loaded value against the JSON that a file has for it."""
    if isinstance(stored, dict) and "$fields" in stored:
        for name, inner in stored["$fields"].items():
            assert_holds(getattr(value, formats.attributes(stored["$type"])[name]), inner)
    elif isinstance(stored, dict):
        assert list(value) == list(stored)
        assert_holds(list(value.values()), list(stored.values()))
    elif isinstance(stored, list):
        for own, inner in zip(value, stored, strict=True):
            assert_holds(own, inner)
    else:
        np.testing.assert_equal(value, stored)


def assert_whole(loaded, file, place="result"):
    """Read a group with h5py alone, and find every array, label, field and subgroup of it in the result."""
    group = file[place]
    stored = {n: d.asstr()[()] if d.dtype == object else d[()] for n, d in group.items() if not d.is_scale}
    if "columns" in group.attrs:
        assert list(loaded) == json.loads(group.attrs["columns"])
        for name, values in stored.items():
            np.testing.assert_array_equal(loaded[name].to_numpy(), values)
        return
    own = formats.attributes(group.attrs["type"])
    for name, values in stored.items():
        array = getattr(loaded, own[name])
        np.testing.assert_array_equal(array, values)
        for dim in getattr(array, "dims", ()):
            labels = group[dim].asstr() if group[dim].dtype == object else group[dim]
            assert array[dim].to_numpy().tolist() == labels[()].tolist()
    for name, value in json.loads(group.attrs["fields"]).items():
        assert_holds(getattr(loaded, own[name]) if own[name] else None, value)
    for child in file:
        if child.rpartition(".")[0] == place:
            assert_whole(getattr(loaded, own[child.rpartition(".")[2]]), file, child)


@pytest.mark.parametrize(
    "path",
    sorted(set(SAVED.glob("*/*.nc")) - set(SAVED.glob("*/result.nc"))),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_the_files_of_every_release_open_whole(path, tmp_path):
    loaded = ms.load(path)
    with h5py.File(path) as file:
        assert_whole(loaded, file)
    table = pd.read_csv(path.with_suffix(".csv"), keep_default_na=False, na_values="", dtype={"task": str})
    pd.testing.assert_frame_equal(loaded.summary()[list(table)], table, check_dtype=False, rtol=1e-9)
    assert loaded.headline() in repr(loaded)
    assert "<h1>" in loaded._repr_html_()
    assert loaded.files()
    loaded.save(tmp_path / "again.nc")
    assert_same(loaded, ms.load(tmp_path / "again.nc"))


def test_the_kept_files_cover_both_generations():
    kept = {path.parent.name for path in SAVED.glob("*/validation.nc")}
    assert kept == {"format1-pymc5", "format1-pymc6", "format1-8124f27", "format1-c9fcdfc"}


def test_arviz_opens_the_trace_directly(results, tmp_path):
    results["validation"].save(tmp_path / "result.nc")
    opened = arviz().from_netcdf(str(tmp_path / "result.nc"))
    np.testing.assert_array_equal(opened.posterior["coef"], results["sample"].trace.posterior["coef"])
    assert len(arviz().summary(opened, var_names=["slab_variance", "coef"])) == 9


def test_an_earlier_result_survives_a_second_save_and_a_full_disk(results, tmp_path, monkeypatch):
    path = tmp_path / "result.nc"
    results["fit"].save(path)
    with pytest.raises(ms.InputError, match="already exists"):
        results["exact"].save(path)
    for failure in (OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()):

        def fail(descriptor, failure=failure):
            raise failure

        monkeypatch.setattr(os, "fsync", fail)
        with pytest.raises(type(failure)):
            results["exact"].save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(ms.load(path), results["fit"])


def test_truncated_newer_and_foreign_files_get_clear_errors(results, tmp_path):
    content, path = results["fit"].to_bytes(), tmp_path / "result.nc"
    for length in (0, 100, len(content) // 2, len(content) - 50):
        path.write_bytes(content[:length])
        with pytest.raises(ms.InputError, match="truncated"):
            ms.load(path)
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["mususie_format"] = 2
    with pytest.raises(ms.InputError, match=r"format 2.*upgrade"):
        ms.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ms.InputError, match="not a result"):
        ms.load(path)


def test_a_class_and_a_field_can_be_renamed_with_no_migration(results, tmp_path, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Renamed:
        effects: tuple
        residuals: tuple

    results["sample"].save(tmp_path / "result.nc")
    monkeypatch.setattr(formats, "Renamed", Renamed, raising=False)
    monkeypatch.setitem(formats.TYPES, "Hyperprior", "results.formats.Renamed")
    monkeypatch.setitem(formats.RENAMED, "Hyperprior", {"slab": "effects", "noise": "residuals"})
    assert ms.load(tmp_path / "result.nc").hyperprior == Renamed([2.0, 1.0], None)


def test_a_released_certificate_says_that_it_looked_for_no_modes():
    assert (
        "did not search for missed modes"
        in ms.load(SAVED / "format1-pymc5/validation.nc").gold.certificate.unchecked[0]
    )


def damaged(content, rng):
    """Flip a bit, or zero, fill or scramble a run of bytes."""
    start, length = rng.integers(len(content)), rng.choice([1, 16, 512, 4096])
    run = content[start : start + length]
    flipped = bytes([run[0] ^ 1 << rng.integers(8)]) + run[1:]
    spoilt = [flipped, bytes(len(run)), b"\xff" * len(run), rng.bytes(len(run))][rng.integers(4)]
    return content[:start] + spoilt + content[start + length :]


@pytest.mark.parametrize("kind", ["validation", "dag_sample", "benchmark"])
def test_damage_anywhere_in_a_file_is_refused(results, kind, tmp_path):
    content, path, rng = results[kind].to_bytes(), tmp_path / "result.nc", np.random.default_rng(1)
    ends = [content[:-cut] + bytes(kept) for cut in (1, 46, 4096) for kept in (0, cut)]
    for spoilt in {*ends, *(damaged(content, rng) for _ in range(200))} - {content}:
        path.write_bytes(spoilt)
        with pytest.raises(ms.InputError, match=r"damaged|not a result"):
            ms.load(path)


def test_other_readers_have_hdf5s_own_checksums(results):
    with h5py.File(io.BytesIO(results["sample"].to_bytes())) as file:
        assert file["result/pip"].fletcher32 and file["posterior/slab_variance"].fletcher32


def test_damaged_text_in_a_file_of_a_release_is_refused_and_does_not_hang(tmp_path):
    content = (SAVED / "format1-c9fcdfc/fit.nc").read_bytes()
    heap = content.index(b"GCOL")
    for start in (heap + 8, heap + 16, heap + 200):
        (tmp_path / "fit.nc").write_bytes(content[:start] + bytes(512) + content[start + 512 :])
        with pytest.raises(ms.InputError, match="damaged"):
            ms.load(tmp_path / "fit.nc")
