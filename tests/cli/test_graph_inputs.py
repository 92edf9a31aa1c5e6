"""The command for graphs gives one answer for a long table, a sample sheet and covariance matrices."""

import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
INPUTS = {
    "long": "long.csv --id sample --task group",
    "sheet": "genes.csv --transpose --samples sheet.csv --task group",
    "matrices": "control.csv case.csv --covariance --n 300,250",
}


def group(seed, rows, spread, last):
    """A chain a → b → c. The groups differ in the spread of a, and in the last weight."""
    x = np.random.default_rng(seed).normal(size=(rows, 3)) * [spread, 1, 1]
    x[:, 1] += 0.6 * x[:, 0]
    x[:, 2] += last * x[:, 1]
    return pd.DataFrame(x + seed, [f"s{seed}-{i}" for i in range(rows)], list("abc"))


ROWS = {"control": group(0, 300, 1.0, 0.9), "case": group(1, 250, 2.5, 0.3)}


@pytest.mark.parametrize(
    "options",
    ["--order a,b,c", "--model differential --tier a --tier b --tier c --seed 1 --cores 1 --draws 100"],
)
def test_each_input_gives_the_answer_of_the_long_table(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long = pd.concat([rows.assign(group=task) for task, rows in ROWS.items()]).rename_axis("sample")
    long.to_csv("long.csv")
    long[list("abc")].T.to_csv("genes.csv")
    long["group"].sample(frac=1, random_state=0).to_csv("sheet.csv")
    for task, rows in ROWS.items():
        rows.cov().to_csv(f"{task}.csv")
    answers = []
    monkeypatch.setattr("mususie_ppl.cli.output.Output.deliver", lambda _, answer: answers.append(answer))
    for files in INPUTS.values():
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["dags", *files.split(), *options.split()])
    expected, *others = answers
    for answer in others:
        np.testing.assert_allclose(answer.edge_probability, expected.edge_probability, atol=1e-6)
        np.testing.assert_allclose(answer.edge_weight, expected.edge_weight, atol=1e-6)


@pytest.mark.parametrize("standardize", [False, True])
def test_covariances_keep_the_units_in_which_weights_are_equal(standardize):
    def differs(data):
        answer = ms.exact_dags(data, model="differential", tiers=[["a"], ["b"], ["c"]], cores=1)
        return answer.differs_probability.to_numpy()[[0, 1], [1, 2]]

    covariances = {task: rows.cov() for task, rows in ROWS.items()}
    kept, changed = own = differs(ms.Tasks.from_covariance(covariances, [300, 250], standardize))
    np.testing.assert_allclose(own, differs(ms.Tasks(ROWS, None, standardize)), atol=1e-7)
    assert kept < 0.5 < 0.99 < changed
    correlations = {task: rows.corr() for task, rows in ROWS.items()}
    assert differs(ms.Tasks.from_covariance(correlations, [300, 250], standardize))[0] > 0.9
