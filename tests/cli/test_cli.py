import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import mususie_ppl as ms
from mususie_ppl.cli import main
from mususie_ppl.cli.commands import app
from mususie_ppl.data.examples import DIABETES_PATH

DIABETES = [str(DIABETES_PATH), "--task", "sex", "--response", "progression"]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    printed = capsys.readouterr()
    return ending.value.code, printed.out, printed.err


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    """Drawing takes most of the time. The commands that run as processes still do it."""
    monkeypatch.setattr("mususie_ppl.report.page._embedded", lambda figure: "")


def test_the_demo_gives_the_verdict_of_validate_with_credit(capsys, tmp_path, validated):
    status, out, _ = run(capsys, "demo", "--out", tmp_path, "--cores", 1)
    assert status == 0
    assert "Efron" in out
    assert f"Verdict: {validated.verdict}" in out
    assert {path.name for path in tmp_path.iterdir()} == {
        "pip.csv",
        "credible_sets.csv",
        "result.nc",
        "report.html",
        ".result.nc.sha256",
    }
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "pip.csv")["pip_reference"], validated.table["pip_reference"]
    )


@pytest.mark.parametrize("command", ["fit", "sample", "validate"])
def test_options_reach_the_engines(capsys, tmp_path, command):
    sampler = [] if command == "fit" else ["--seed", 7, "--draws", 20, "--chains", 2, "--cores", 1]
    options = [
        "--omega",
        "1,1.5",
        "--max-effects",
        4,
        "--noise",
        "per_task",
        "--drop",
        "s6",
        "--covariate",
        "age",
    ]
    assert run(capsys, command, *DIABETES, *options, *sampler, "--out", tmp_path)[0] == 0
    result = ms.load(tmp_path / "result.nc")
    assert result.prior == ms.Prior(omega=[1, 1.5], max_effects=4, noise="per_task")
    assert result.seed == (7 if sampler else None)
    assert set(pd.read_csv(tmp_path / "pip.csv")["variable"]) == {"bmi", "bp", "s1", "s2", "s3", "s4", "s5"}


def test_simulated_data_come_back_with_their_true_effects(capsys, tmp_path):
    run(
        capsys,
        "simulate",
        "--out",
        tmp_path / "s.csv",
        "--variables",
        20,
        "--shared",
        2,
        "--noise-variance",
        1e-4,
        "--seed",
        1,
    )
    run(capsys, "fit", tmp_path / "s.csv", "--task", "task", "--response", "y", "--out", tmp_path)
    both = pd.read_csv(tmp_path / "s_truth.csv").merge(
        pd.read_csv(tmp_path / "pip.csv"), on=["task", "variable"]
    )
    assert len(both) == 8
    assert (np.abs(both["coef_x"] - both["coef_y"]) < 5 * both["coef_sd"]).all()


def test_dags_writes_edges_and_graphs(capsys, tmp_path):
    run(
        capsys,
        "simulate",
        "--dags",
        "--out",
        tmp_path,
        "--variables",
        6,
        "--shared",
        3,
        "--private",
        1,
        "--seed",
        1,
    )
    status, out, _ = run(
        capsys, "dags", tmp_path / "data.csv", "--task", "task", "--draws", 30, "--seed", 1, "--out", tmp_path
    )
    edges = pd.read_csv(tmp_path / "truth.csv").merge(pd.read_csv(tmp_path / "edges.csv"))
    assert (status, "Not certified" in out) == (0, True)
    assert (edges["undirected"][edges["coef"].abs() > 0.4] > 0.9).all()
    assert (tmp_path / "networks.graphml").exists()


def test_names_stay_text_on_the_terminal_and_in_the_csv(capsys, tmp_path):
    pd.read_csv(DIABETES_PATH).rename(columns={"bmi": "=1+1", "bp": "[red]bp"}).to_csv(
        tmp_path / "d.csv", index=False
    )
    _, out, _ = run(capsys, "fit", tmp_path / "d.csv", *DIABETES[1:], "--out", tmp_path)
    assert "[red]bp" in out
    assert "'=1+1" in set(pd.read_csv(tmp_path / "pip.csv")["variable"])


@pytest.mark.parametrize(
    ("change", "options", "named"),
    [
        (lambda text: text.replace(",32.1,", ",heavy,", 1), [], "heavy"),
        (lambda text: text.replace(",32.1,", ",,", 1), [], "bmi"),
        (lambda text: text.replace("sex2", "lonely", 1), [], "lonely"),
        (str, ["--probabilities", "0.2,0.2"], "exceeds 1"),
        (str, ["--odds", "a,b"], "--odds"),
        (str, ["--odds", "1/0,1"], "--odds"),
        (str, ["--starts", "many"], "many"),
        (str, ["--drop", "BMII"], "Did you mean 'bmi'?"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(capsys, tmp_path, change, options, named):
    (tmp_path / "d.csv").write_text(change(DIABETES_PATH.read_text()))
    status, _, err = run(
        capsys, "validate", tmp_path / "d.csv", *DIABETES[1:], *options, "--out", tmp_path / "out"
    )
    assert (status, err.count("\n"), named in err) == (2, 1, True)
    assert not (tmp_path / "out").exists()


def test_a_prior_may_be_written_as_fractions(capsys, tmp_path):
    run(capsys, "fit", *DIABETES, "--probabilities", "1/90,0.02", "--out", tmp_path)
    assert ms.load(tmp_path / "result.nc").prior == ms.Prior(probabilities=[1 / 90, 0.02])


def test_a_slip_in_a_command_is_answered_in_the_commands_own_terms(capsys, tmp_path):
    assert "validate with --reference mususie" in run(capsys, "sample", *DIABETES, "--model", "mususie")[2]
    assert "is a folder" in run(capsys, "compare", DIABETES_PATH, tmp_path)[2]
    assert "give the result.nc of --out" in run(capsys, "compare", DIABETES_PATH, DIABETES_PATH)[2]


@pytest.mark.parametrize(
    "arguments",
    [
        ["sample", *DIABETES, "--draws", "300000", "--cores", "2"],
        ["dags", *DIABETES[:3], "--draws", "1000000"],
    ],
)
def test_ctrl_c_leaves_no_traceback_no_workers_and_no_files(arguments, tmp_path):
    command = [sys.executable, "-m", "mususie_ppl", *arguments, "--out", str(tmp_path / "out")]
    process = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        # The chains run on threads of their own.
        while process.poll() is None and not any(
            thread.id != process.pid and thread.user_time > 0.5 for thread in process.threads()
        ):
            time.sleep(0.1)
        workers = process.children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=60)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, 0 if process.poll() is not None else signal.SIGKILL)
    assert (process.returncode, err) == (130, "mususie: interrupted.\n")
    assert not [
        worker for worker in workers if worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE
    ]
    assert not (tmp_path / "out").exists()


def test_the_command_runs_as_a_process_with_nothing_on_standard_error(tmp_path):
    command = [sys.executable, "-m", "mususie_ppl", "demo", "--draws", "20", "--out", str(tmp_path)]
    finished = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert (finished.returncode, finished.stderr) == (0, "")
    assert "Verdict: inconclusive" in finished.stdout


def test_a_closed_pipe_and_a_legacy_code_page_lose_nothing(tmp_path):
    pd.read_csv(DIABETES_PATH).rename(columns={"bmi": "TGF-β"}).to_csv(tmp_path / "d.csv", index=False)
    command = [sys.executable, "-m", "mususie_ppl", "fit", tmp_path / "d.csv", *DIABETES[1:], "--out"]
    with subprocess.Popen(
        [*command, tmp_path / "piped"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as piped:
        piped.stdout.close()
        legacy = subprocess.run(
            [*command, tmp_path / "legacy"],
            env=os.environ | {"PYTHONIOENCODING": "cp1252"},
            capture_output=True,
        )
        assert piped.stderr.read() == b""
    assert (legacy.returncode, b"TGF-\\u03b2" in legacy.stdout) == (0, True)
    for folder in ("piped", "legacy"):
        assert "TGF-β" in set(pd.read_csv(tmp_path / folder / "pip.csv")["variable"])


@pytest.mark.parametrize(
    "command", [c.name or c.callback.__name__.replace("_", "-") for c in app.registered_commands]
)
def test_every_commands_help_has_an_example(capsys, command):
    assert f"Example: mususie {command}" in run(capsys, command, "--help")[1]


def test_compare_reads_what_r_writes(capsys, tmp_path, validated):
    validated.save(tmp_path / "result.nc")
    rows = validated.vb.summary().iloc[::-1].itertuples()
    lines = ['"","task","variable","pip","cs"'] + [
        f'"{i}","{r.task}","{r.variable}",{r.pip:.15g},{"1" if r.variable == "bmi" else "NA"}'
        for i, r in enumerate(rows, 1)
    ]
    for name, text in (("a", "\n".join(lines)), ("b", "\n".join(lines).replace(",", ";").replace(".", ","))):
        (tmp_path / "mine.csv").write_text(text)
        assert (
            run(capsys, "compare", tmp_path / "mine.csv", tmp_path / "result.nc", "--out", tmp_path / name)[0]
            == 0
        )
        result = ms.load(tmp_path / name / "result.nc")
        assert result.max_error == pytest.approx(validated.max_error)
        assert result.sets["variables"].tolist() == ["bmi", "bmi"]
    (tmp_path / "mine.csv").write_text("\n".join(lines).replace("bmi", "BMI"))
    status, _, err = run(capsys, "compare", tmp_path / "mine.csv", tmp_path / "result.nc")
    assert (status, "unknown variable, 'BMI'" in err) == (2, True)
    for cell in ("inf", "high"):  # `compare` has no option that leaves a value out, so it suggests none.
        (tmp_path / "mine.csv").write_text("\n".join([*lines[:-1], f'"0","a","age",{cell},NA']))
        status, _, err = run(capsys, "compare", tmp_path / "mine.csv", tmp_path / "result.nc")
        assert (status, f"'{cell}' is not a" in err, "--" in err) == (2, True, False)


@pytest.mark.parametrize(
    "command", [["dags", "--model", "mussvs"], ["validate-dags"], ["dags", "--order", "x2,x1,x3,x4"]]
)
def test_what_is_known_reaches_the_graphs(capsys, tmp_path, command):
    ms.simulate_dags(variables=4, shared=4, private=0, seed=1).to_frame().to_csv(
        tmp_path / "d.csv", index=False
    )
    known = [
        "--forbidden",
        "x1:x3",
        "--tier",
        "x2",
        "--tier",
        "x1,x4",
        "--intervention",
        "task2:x4",
        "--learn-sharing",
    ]
    draws = [] if "--order" in command else ["--draws", 30, "--seed", 1]
    assert (
        run(capsys, *command, tmp_path / "d.csv", "--task", "task", *known, *draws, "--out", tmp_path)[0] == 0
    )
    result = ms.load(tmp_path / "result.nc")
    result = getattr(result, "gold", result)
    assert (
        str(result.constraints)
        == "forbidden: x1 → x3; tiers: (x2) before (x1, x4); interventions: x4 in task2"
    )
    assert result.edge_probability[1, :, 3].max() == result.edge_probability[:, 0, 1:3].max() == 0
    assert result.size_shares is not None
