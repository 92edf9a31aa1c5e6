"""`--out` replaces only what it wrote, whole or not at all, and says truly which."""

import errno
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_cli import DIABETES, run

import mususie_ppl as ms
from mususie_ppl.data.examples import DIABETES_PATH
from mususie_ppl.report import page
from mususie_ppl.report.writing import FileSet

RELEASED = Path(__file__).parents[1] / "saved" / "format1-c9fcdfc-out"
OURS = ["pip.csv", "credible_sets.csv", "result.nc", "report.html"]


def state(folder):
    return {
        p.name: os.readlink(p) if p.is_symlink() else p.is_dir() or p.read_bytes() for p in folder.iterdir()
    }


@pytest.fixture
def fit(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_embedded", lambda figure: "")  # Drawing takes most of the time.
    return lambda *more, data=DIABETES[0]: run(capsys, "fit", data, *DIABETES[1:], "--out", tmp_path, *more)


def test_earlier_results_are_replaced_only_when_asked_and_two_runs_never_mix(fit, capsys, tmp_path):
    (tmp_path / "scores.csv").write_text("mine")
    assert fit()[0] == 0
    before = state(tmp_path)
    status, _, err = fit("--drop", "age")
    assert (status, "pass --overwrite" in err, state(tmp_path)) == (2, True, before)
    assert fit("--drop", "age", "--overwrite")[0] == 0
    assert len(pd.read_csv(tmp_path / "pip.csv")) == 16
    graphs = ["dags", *DIABETES[:3], "--order", "age,bmi,bp,s1,s2,s3,s4,s5,s6,progression"]
    assert run(capsys, *graphs, "--out", tmp_path, "--overwrite")[0] == 0
    assert {"pip.csv", "edges.csv", "scores.csv"} & set(state(tmp_path)) == {"edges.csv", "scores.csv"}
    assert state(tmp_path)["scores.csv"] == b"mine"


SPOILERS = {
    "edited": lambda path, old: path.write_bytes(old + b"\n"),
    "the user's own": lambda path, old: path.write_text("mine"),
    "a folder": lambda path, old: path.mkdir(),
    "a link": lambda path, old: (path.with_name("kept").write_bytes(old), path.symlink_to("kept")),
    "a dangling link": lambda path, old: path.symlink_to("nowhere"),
}


@pytest.mark.parametrize("how", SPOILERS)
@pytest.mark.parametrize("name", ["pip.csv", "report.html"])
@pytest.mark.parametrize("released", [False, True])
def test_a_file_that_is_not_as_we_wrote_it_is_never_replaced(fit, tmp_path, name, how, released):
    if released:
        shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True, copy_function=shutil.copy)
    else:
        FileSet(tmp_path, "result.nc", False).write(dict.fromkeys(OURS, b"ours"))
    old = (tmp_path / name).read_bytes()
    (tmp_path / name).unlink()
    SPOILERS[how](tmp_path / name, old)
    before = state(tmp_path)
    status, out, err = fit("--overwrite")
    assert (status, out, f"{name}' is in the way" in err, state(tmp_path)) == (2, "", True, before)


def test_the_folder_of_a_release_is_replaced(fit, tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True, copy_function=shutil.copy)
    assert "pass --overwrite" in fit()[2]
    assert fit("--overwrite", "--drop", "age")[0] == 0
    assert "age" not in ms.load(tmp_path / "result.nc").variables


def test_a_result_that_the_user_saved_is_kept(fit, tmp_path):
    shutil.copy(RELEASED / "result.nc", tmp_path)
    status, _, err = fit("--overwrite")
    assert (status, "result.nc' is in the way" in err) == (2, True)


def test_an_input_is_kept_even_if_we_wrote_it(fit, capsys, tmp_path):
    shutil.copy(DIABETES_PATH, tmp_path / "scores.csv")
    assert fit("--overwrite", data=tmp_path / "scores.csv")[0] == 0
    (tmp_path / "gold.nc").symlink_to("result.nc")
    before = state(tmp_path)
    assert before["scores.csv"] == DIABETES_PATH.read_bytes()
    arguments = tmp_path / "gold.nc", tmp_path / "gold.nc", "--out", tmp_path, "--overwrite"
    status, _, err = run(capsys, "compare", *arguments)
    assert (status, "is an input" in err, state(tmp_path)) == (2, True, before)


def test_simulate_replaces_only_its_own_data(capsys, tmp_path):
    def simulate(name, seed):
        arguments = "--out", tmp_path / name, "--variables", 20, "--seed", seed, "--overwrite"
        return run(capsys, "simulate", *arguments)[0], state(tmp_path)

    (tmp_path / "real_truth.csv").write_text("mine")
    assert simulate("real.csv", 1) == (2, {"real_truth.csv": b"mine"})
    (_, first), (status, second) = simulate("s.csv", 1), simulate("s.csv", 2)
    assert (status, set(first), first["s.csv"] != second["s.csv"]) == (0, set(second), True)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("after", [False, True])
def test_a_failure_at_any_step_leaves_the_earlier_output(tmp_path, monkeypatch, call, failure, after):
    files, real = FileSet(tmp_path, "a", True), getattr(os, call)
    files.write({"a": b"1", "b": b"1", "stale": b"1"})
    before = state(tmp_path)
    for step in range(1, 4 + 1 if call == "fsync" else 9 + 1):
        calls = []

        def failing(*arguments, step=step, calls=calls):
            calls.append(None)
            if len(calls) != step or after:
                real(*arguments)
            if len(calls) == step:
                raise type(failure)(*failure.args)

        with monkeypatch.context() as patch, pytest.raises(type(failure)) as raised:
            patch.setattr(os, call, failing)
            files.write({"a": b"2", "b": b"2", "new": b"2"})
        assert ("unchanged" in raised.value.__notes__[0], state(tmp_path)) == (True, before)
    files.write({"a": b"2", "b": b"2", "new": b"2"})
    assert sorted(state(tmp_path)) == [".a.sha256", "a", "b", "new"]


def test_output_that_cannot_be_put_back_is_kept_and_the_message_says_where(fit, tmp_path, monkeypatch):
    fit()
    before, real, calls = state(tmp_path), os.replace, []

    def dying_disk(source, target):
        if tmp_path in Path(target).parents and (calls.append(None) or len(calls) > 2):
            raise OSError(errno.EIO, "Input/output error")
        real(source, target)

    monkeypatch.setattr(os, "replace", dying_disk)
    status, out, err = fit("--overwrite")
    (aside,) = tmp_path.glob(".mususie-*/old")
    assert (status, "Variational fit" in out, str(aside) in err, "unchanged" in err) == (1, True, True, False)
    assert before.items() <= (state(tmp_path) | state(aside)).items()


@pytest.mark.parametrize("code", ["\x1b[2J", "\x08", "\x07", "\x9b", "\u202e"])
def test_control_characters_in_names_are_shown_as_escapes(fit, tmp_path, code):
    X = np.random.default_rng(0).normal(size=(2, 50, 3))
    X[1, :, 2] = 1.0
    tables = {
        f"t{code}{k}": pd.DataFrame(x, columns=[f"v{code}{j}" for j in range(3)]) for k, x in enumerate(X)
    }
    data = ms.Tasks(tables, list(3 * X[..., 0] + X[..., 1] ** 2))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ms.fit(data)
        result.plot().draw_without_rendering()
        warnings.warn(f"v{code}0", ms.FitWarning, stacklevel=1)
    pd.read_csv(DIABETES_PATH).rename(columns={"bmi": f"v{code}0"}).to_csv(
        tmp_path / "d.csv", index=False, quoting=2
    )
    shown = [
        repr(data), repr(result), str(ms.InputError(f"v{code}0")), " ".join(str(w.message) for w in caught),
        fit(data=tmp_path / "d.csv")[1], fit("--overwrite", data=tmp_path / f"v{code}.csv")[2],
    ]  # fmt: skip
    assert [(code[0] in text, repr(code)[1:-1] in text) for text in shown] == [(False, True)] * len(shown)
