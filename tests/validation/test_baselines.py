"""The competing methods agree with enumeration and with libraries, and their studies cover the paper's."""

from dataclasses import replace
from itertools import combinations, permutations, product
from math import comb, factorial

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from mususie_ppl.data.metrics import dag_metrics
from mususie_ppl.data.simulate import simulate_dags, simulate_regression
from mususie_ppl.errors import InputError
from validation.baselines import ges, graphs, mpenpc, thinning
from validation.baselines.equivalence import Pattern, essential_graph, extension_order
from validation.baselines.group_exponential import coefficient_path
from validation.baselines.jesc import jesc
from validation.baselines.lasso import folds, lasso_support
from validation.baselines.moments import correlations
from validation.baselines.pc import skeleton
from validation.baselines.published import pooled_ges_order
from validation.baselines.stability_selection import directed, edge_frequencies
from validation.paper import quoted
from validation.reporting.write import write_results
from validation.runner.run import list_jobs, run
from validation.runner.study import plans
from validation.studies import dag_baselines, dag_priors, dag_tuning, dags, ovarian_baselines

ORDERS = np.argsort(list(permutations(range(5))))


def one_task(seed, rows=200, variables=12, edges=18):
    return simulate_dags(tasks=1, rows=rows, variables=variables, shared=edges, private=0, seed=seed).X[0]


def rss(x, child, parents):
    design = np.column_stack([np.ones(len(x)), x[:, parents]])
    return ((x[:, child] - design @ np.linalg.lstsq(design, x[:, child])[0]) ** 2).sum()


def colliders(dag):
    pairs = [(a, b) for a, b in combinations(range(len(dag)), 2) if not (dag[a, b] or dag[b, a])]
    return {(a, b, child) for a, b in pairs for child in np.flatnonzero(dag[a] & dag[b])}


def equivalent_dags(dag):
    """Every DAG on five nodes with the same skeleton and colliders."""
    oriented = np.unique((dag | dag.T) & (ORDERS[:, :, None] < ORDERS[:, None]), axis=0)
    wanted = colliders(dag)
    return [other for other in oriented if colliders(other) == wanted]


def single_changes(dag, phase):
    """The DAGs that one insertion, deletion or reversal makes."""
    absent = ~(dag | dag.T | np.eye(5, dtype=bool))
    for a, b in np.argwhere(absent if phase is ges.best_insertion else dag):
        changed = dag.copy()
        changed[a, b], changed[b, a] = phase is ges.best_insertion, phase is ges.best_turn
        if not np.linalg.matrix_power(changed, 5).any():
            yield changed


@pytest.mark.parametrize("phase", list(ges.EDGES_ADDED), ids=lambda phase: phase.__name__)
def test_each_ges_move_is_the_best_single_change_to_any_equivalent_dag(phase):
    rng = np.random.default_rng(1)
    subsets = list(product((False, True), repeat=5))
    for _ in range(12):
        tasks = [rng.standard_normal((rows, 5)) @ rng.standard_normal((5, 5)) for rows in (30, 50)]
        local = {
            (child, subset): sum(-len(x) / 2 * np.log(rss(x, child, np.array(subset))) for x in tasks)
            for child, subset in product(range(5), subsets)
            if not subset[child]
        }

        def score(dag, local=local):
            return sum(local[child, tuple(parents)] for child, parents in enumerate(dag.T.tolist()))

        for density in (0.4, 0.6, 0.8, 0.9):
            order = rng.permutation(5)
            position = np.argsort(order)
            dag = (position[:, None] < position) & (rng.random((5, 5)) < density)
            members = equivalent_dags(dag)
            pattern = essential_graph(Pattern.from_matrix(dag), order.tolist())
            assert np.array_equal(pattern.matrix(), np.any(members, axis=0))

            gains = [score(other) - score(dag) for one in members for other in single_changes(one, phase)]
            if phase is not ges.best_deletion:
                gains.append(0)
            move = phase(pattern, ges.Likelihood(tasks, centre=True))
            assert move.gain == pytest.approx(max(gains, default=-np.inf), abs=1e-7)
            for edit in move.edits:
                pattern = pattern.with_parents(*edit)
            position = np.argsort(extension_order(pattern))
            reached = pattern.matrix() & (position[:, None] < position)
            assert score(reached) - score(dag) == pytest.approx(max(gains, default=0), abs=1e-7)


@pytest.mark.parametrize(("seed", "copies"), [(1, 1), (2, 1), (3, 1), (4, 3)])
def test_ges_without_turning_gives_causal_learns_graph(seed, copies):
    from causallearn.search.ScoreBased.GES import ges as library

    x = one_task(seed)
    expected = library(x, lambda_value=2 / copies * np.log(12) / np.log(200))["G"].graph == -1
    assert np.array_equal(ges.Search([x] * copies).run(2, turning=False), expected)


def test_remembered_steps_do_not_change_the_graph_at_another_penalty():
    x = one_task(5, rows=80)
    found = list(map(ges.Search([x]).run, (0.5, 4, 2)))
    assert np.array_equal(found, [graphs.ges([x], penalty) for penalty in (0.5, 4, 2)])
    assert found[0].sum() > found[1].sum()


def test_only_ges_without_an_intercept_takes_means_for_dependence():
    x = 10 + np.random.default_rng(6).standard_normal((100, 3))
    assert not graphs.ges([x], 4).any()
    assert graphs.ges([x], 4, centre=False).any(axis=0).all()


@pytest.mark.parametrize(("seed", "alpha"), [(1, 0.005), (2, 0.05), (3, 0.3)])
def test_pc_gives_causal_learns_skeleton(seed, alpha):
    from causallearn.search.ConstraintBased.PC import pc as library

    x = one_task(seed, edges=24)
    found = graphs.pc(x, alpha)
    assert np.array_equal(found | found.T, library(x, alpha, show_progress=False).G.graph != 0)


def test_pc_finds_the_equivalence_class_when_the_correlations_are_exact():
    rng = np.random.default_rng(7)
    noise = rng.standard_normal((20_000, 5))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0]
    for _ in range(40):
        position = rng.permutation(5)
        dag = (position[:, None] < position) & (rng.random((5, 5)) < 0.55)
        x = noise @ np.linalg.inv(np.eye(5) - dag * rng.uniform(0.5, 1, (5, 5)))
        assert np.array_equal(graphs.pc(x, 0.999), np.any(equivalent_dags(dag), axis=0))


def test_joint_ges_drops_an_edge_from_the_task_that_lacks_it():
    first, second = np.random.default_rng(3).standard_normal((2, 500, 3))
    first[:, 1] += first[:, 0] + first[:, 2]
    second[:, 1] += second[:, 0]
    found = graphs.joint_ges([first, second], 4, seed=0)
    assert np.argwhere(found).tolist() == [[0, 0, 1], [0, 2, 1], [1, 0, 1]]


@pytest.mark.parametrize(("seed", "centre"), list(product(range(3), (True, False))))
def test_thinning_follows_the_one_standard_error_rule_on_scikit_learns_errors(seed, centre):
    from sklearn.linear_model import Lasso, LassoCV

    rng = np.random.default_rng(seed)
    x = rng.standard_normal((150, 8)) + 0.5
    x /= x.std(axis=0)
    y = 1 + x @ np.linspace(0, 0.5, 8) + rng.standard_normal(150)
    search = LassoCV(eps=1e-4, cv=folds(150, seed), fit_intercept=centre, tol=1e-8).fit(x, y)
    error = search.mse_path_.mean(axis=1)
    allowed = error.min() + search.mse_path_[error.argmin()].std(ddof=1) / np.sqrt(10)
    expected = Lasso(search.alphas_[error <= allowed].max(), fit_intercept=centre, tol=1e-8).fit(x, y).coef_
    assert np.array_equal(thinning.cautious_support(x, y, seed, centre), expected != 0)


@pytest.mark.parametrize(("rows", "variables", "smallest"), [(60, 150, 1e-2), (100, 40, 1e-3)])
def test_the_lasso_selects_what_the_whole_cross_validated_path_does(rows, variables, smallest):
    from sklearn.linear_model import LassoCV

    data = simulate_regression(rows=rows, variables=variables, seed=8)
    x, y = data.X[0], data.y[0]
    whole = LassoCV(eps=smallest, cv=folds(rows, 1), precompute=False).fit(x / x.std(axis=0), y).coef_ != 0
    assert whole.any()
    assert np.array_equal(lasso_support(x, y, seed=1), whole)


def test_jesc_gives_the_edge_probabilities_of_enumeration():
    data = simulate_dags(tasks=3, rows=20, variables=4, shared=2, private=1, seed=9)
    tasks, order = [x[:rows] for x, rows in zip(data.X, (20, 15, 12), strict=True)], [2, 0, 3, 1]
    expected = np.zeros((3, 4, 4))
    for place in range(1, 4):
        child, earlier = order[place], np.array(order[:place])
        states = np.array(list(product((False, True), repeat=3 * place))).reshape(-1, 3, place)
        log_weights = [
            sum(2 / (4 * 2) * (one & other).sum() for one, other in combinations(state, 2))
            - sum(
                np.log(factorial(own.sum()) * comb(place, own.sum()) * 1.999 ** (own.sum() / 2))
                + (0.999 * len(x) + 0.1) / 2 * np.log(rss(x, child, earlier[own]))
                for x, own in zip(tasks, state, strict=True)
            )
            for state in states
        ]
        expected[:, earlier, child] = np.tensordot(softmax(log_weights), states, 1)
    np.testing.assert_allclose(jesc(tasks, order, seed=1, sweeps=40_000), expected, atol=0.012)


@pytest.mark.parametrize("tau", [1e-9, 0.3, 1.0])
def test_the_group_exponential_path_is_stationary_for_its_objective(tau):
    data = simulate_regression(tasks=3, rows=40, variables=12, shared=3, private=1, correlation=0.5, seed=10)
    columns = np.array([(x - x.mean(axis=0)) / x.std(axis=0) * np.sqrt(3) for x in data.X])
    y = np.array(data.y)
    penalties = np.geomspace(0.4, 0.05, 6)
    path = coefficient_path(correlations(data.X), np.einsum("knp,kn->kp", columns, y) / 120, penalties, tau)

    def objective(coef, penalty):
        residual = y - np.einsum("knp,kp->kn", columns, coef)
        saturation = -np.expm1(-tau * np.abs(coef).sum(axis=0) / penalty)
        return (residual**2).mean() / 2 + penalty**2 / tau * saturation.sum()

    steps = 1e-6 * np.vstack([np.eye(36), -np.eye(36)]).reshape(-1, 3, 12)
    for coef, penalty in zip(path, penalties, strict=True):
        assert min(objective(coef + step, penalty) for step in steps) > objective(coef, penalty) - 1e-9
    assert 0 < np.count_nonzero(path[0]) < np.count_nonzero(path[-1]) < 36


def test_mpenpc_joins_the_parents_of_a_child_and_then_parts_them():
    first, second = np.random.default_rng(11).standard_normal((2, 1000, 6))
    first[:, 1] += first[:, 0] + first[:, 2]
    second[:, 1] += second[:, 0]
    assert mpenpc.neighbourhoods([first, second])[0, 0, 2]
    assert np.argwhere(np.triu(mpenpc.mpenpc([first, second]))).tolist() == [[0, 0, 1], [0, 1, 2], [1, 0, 1]]
    assert not skeleton(first, 0.01, candidates=np.zeros((6, 6), dtype=bool))[0].any()


def test_an_edges_frequency_is_the_chance_that_a_subsample_gives_it_at_any_parameter():
    def learn(subsample):
        return [np.full((1, 1), row in subsample[0]) for row in (0, 1)]

    found = edge_frequencies([np.arange(10.0)[:, None]], learn, 0.5, 2000, np.random.default_rng(12))
    assert found.item() == pytest.approx(1 - comb(8, 5) / comb(10, 5), abs=0.03)


def test_stable_edges_are_directed_without_a_cycle_and_if_possible_without_a_collider():
    chain = np.eye(5, k=1, dtype=bool)
    ring = np.roll(np.eye(5, dtype=bool), 1, axis=1)
    for graph, least in ((chain | chain.T, 0), (ring | ring.T, 1)):
        dag = directed(graph, np.random.default_rng(13))
        assert np.array_equal(dag | dag.T, graph)
        assert not np.linalg.matrix_power(dag, 5).any()
        assert min(len(colliders(dag)), 1) == least


def test_the_papers_start_puts_a_colliders_parents_before_it_and_its_child_after():
    x = np.random.default_rng(2).standard_normal((600, 4))
    x[:, 1] += x[:, 2] + x[:, 3]
    x[:, 0] += x[:, 1]
    assert pooled_ges_order([x[:300], x[300:]], 1) in ([2, 3, 1, 0], [3, 2, 1, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: graphs.pc(x, 0), "alpha"),
        (lambda x: graphs.ges([x], 0), "penalty"),
        (lambda x: graphs.ges([x[:, [0, 1, 1]]], 2), "linear function"),
        (lambda x: graphs.pc(x * np.arange(12), 0.01), "must vary"),
        (lambda x: jesc([x], [0, 1], 0), "order"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(one_task(1))


def test_every_baseline_runs_in_all_six_settings_and_finds_a_small_graph():
    study = replace(dags.STUDY, methods=dag_baselines.METHODS)
    for method in study.methods:
        replicates = 50 if method.quoted_as in ("JESC", "MPenPC") else 10
        settings = [job.setting for job in list_jobs(study, [method], "standard", None)]
        assert [settings.count(setting) for setting in study.settings] == [replicates] * 6, method.name
    assert {m.quoted_as for m in study.methods} - {None} == set(quoted("dags")["method"]) - {"muSuSiE-DAG"}
    data = simulate_dags(rows=2000, variables=8, shared=5, private=1, seed=14)
    for method in study.methods:
        figures = dag_metrics(method.function(data, {}, 0, **method.options), data.weights)
        assert figures["tp"] > 0.8, method.name
        assert figures["fp"] < 0.25, method.name


@pytest.mark.parametrize(
    ("study", "headline"),
    [
        (dag_tuning.STUDY, {"PC 0.005": "PC", "GES 2": "GES", "joint GES 2": "joint GES"}),
        (dag_priors.STUDY, {"prior 3": "muSuSiE-DAG", "prior 4": "muSuSiE-DAG"}),
    ],
)
def test_each_quoted_row_has_a_method_and_the_headline_rows_are_those_of_the_dags_study(study, headline):
    assert study.quoted["method"].value_counts().to_dict() == {m.quoted_as: 6 for m in study.methods}
    renamed = study.quoted.assign(method=study.quoted["method"].map(headline))
    assert len(renamed.merge(quoted("dags"))) == 6 * len(set(headline.values()))


def test_the_headline_priors_are_those_of_the_dags_study():
    for tasks, number in ((2, 4), (5, 3)):
        expected = dags.paper_prior({"tasks": tasks, "variables": 100}).probabilities
        assert dag_priors.PRIORS[number][tasks].probabilities(100) == pytest.approx(expected)


def test_a_stricter_parameter_finds_fewer_edges(tmp_path):
    chosen = [m for m in dag_tuning.STUDY.methods if m.name in ("pc_0.0001", "pc_0.05", "ges_1", "ges_5")]
    setting = {"tasks": 2, "variables": 20, "rows": 100, "shared": 20, "private": 2}
    methods = [replace(method, plans=plans(1, 1, 1)) for method in chosen]
    study = replace(dag_tuning.STUDY, settings=[setting], methods=methods)
    found = run(study, tmp_path).set_index("method")["tp"]
    assert found["pc_0.0001"] < found["pc_0.05"]
    assert found["ges_5"] < found["ges_1"]
    assert write_results(study, tmp_path, tmp_path) == 0


def test_every_ovarian_method_counts_the_edges_of_a_plain_graph(tmp_path, monkeypatch):
    rng = np.random.default_rng(15)
    # Orthogonal noise, so that no chance correlation passes for an edge.
    noise = [rng.standard_normal((rows, 4)) for rows in (400, 300)]
    noise = [np.linalg.qr(x - x.mean(axis=0))[0] * len(x) ** 0.5 for x in noise]
    frame = pd.DataFrame(np.vstack(noise), columns=list("abcd"))
    frame["b"] += frame["a"]
    frame.loc[:399, "b"] += frame.loc[:399, "c"]
    frame.assign(group=["larger"] * 400 + ["smaller"] * 300).to_csv(tmp_path / "genes.csv", index=False)
    monkeypatch.setattr(ovarian_baselines, "SUBSAMPLES", 5)
    study = ovarian_baselines.build(tmp_path / "genes.csv")
    assert len(pd.DataFrame(study.settings).merge(study.quoted)) == 16
    replicates = run(study, tmp_path, size="standard", replicates=1)
    assert write_results(study, tmp_path, tmp_path) == 0

    stable = pd.read_csv(tmp_path / "ovarian_baselines_stability_selection.csv")
    counts = pd.concat([replicates.dropna(subset="ratio"), stable])[ovarian_baselines.COUNTS]
    assert counts.to_numpy().tolist() == [[1, 2, 1, 2, 0.5]] * (26 + 6)
    assert stable.loc[0, "edges_1, paper (quoted)"] == "49, 48, 51, 50"
