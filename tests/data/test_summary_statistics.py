"""z-scores and LD as they really come: rounded, from a panel, flipped, incomplete and labelled."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.data.assumptions import check
from validation.benchmarks.panel import Way, block_ld, normal_population, score

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
LD = block_ld()
PEOPLE = normal_population(LD)
NAMES = [f"rs{j}" for j in range(100)]


def scores(seed, **signals):
    noise = PEOPLE.root @ np.random.default_rng(seed).normal(size=100)
    return noise + sum(z * LD[int(name[1:]) - 1] for name, z in signals.items())


def leads(data):
    return sorted(found.variables[0] for found in ms.fit(data, cores=1).credible_sets)


def least_eigenvalue(data):
    design, count = data.design, len(data.variables)
    joint = np.block(
        [[data.gram(0), design.xty[:1, :count].T], [design.xty[:1, :count], design.yty[:1, None]]]
    )
    return np.linalg.eigvalsh(joint / np.sqrt(np.outer(np.diag(joint), np.diag(joint))))[0]


def study(seed, rows, variables, spread):
    """Exact statistics of clusters of ten variables, each within `spread` of its centre."""
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.normal(size=(rows, variables // 10)), 10, axis=1) + spread * rng.normal(
        size=(rows, variables)
    )
    joint = np.corrcoef(x.T, 0.4 * x[:, 7] + rng.normal(size=rows))
    r = joint[-1, :-1]
    return r * np.sqrt((rows - 2) / (1 - r**2)), joint[:-1, :-1], joint


@given(
    st.integers(0, 10**6),
    st.sampled_from([30, 300]),
    st.sampled_from([10, 60, 150]),
    st.sampled_from([0.0, 0.005, 0.3]),
    st.sampled_from([2, 3, 4, 6, np.float16, np.float32]),
    st.sampled_from([None, 100]),
)
def test_rounded_ld_is_accepted_and_stored_semidefinite(seed, rows, variables, spread, kept, panel_size):
    z, ld, _ = study(seed, rows, variables, spread)
    rounded = ld.round(kept) if isinstance(kept, int) else ld.astype(kept)
    assert (
        least_eigenvalue(ms.Tasks.from_summary([z.round(3)], [rounded], rows, panel_size=panel_size)) > -1e-11
    )


def test_rounded_ld_of_many_variants_gives_the_exact_answer():
    z, ld, _ = study(0, 400, 800, 0.5)
    data = ms.Tasks.from_summary([z], [ld.round(4)], 400)
    assert ("for the rounding of the LD" in " ".join(data.provenance), check(data)) == (True, [])
    exact = ms.fit(ms.Tasks.from_summary([z], [ld], 400)).pip
    np.testing.assert_allclose(ms.fit(data).pip, exact, atol=0.01)
    assert exact[0, :10].sum() > 0.95


def test_rounded_products_are_stored_semidefinite():
    joint = 29 * study(1, 30, 60, 0.3)[2].round(6)
    assert np.linalg.eigvalsh(joint)[0] < -1e-6
    data = ms.Tasks.from_sufficient([joint[:-1, :-1]], [joint[-1, :-1]], 29, 30)
    assert least_eigenvalue(data) > 0
    np.testing.assert_allclose(data.gram(0), joint[:-1, :-1], atol=29e-4)


def test_twins_that_a_panel_cannot_tell_apart_explain_no_more_than_their_z_scores():
    data = ms.Tasks.from_summary([[10.0, 9.5]], [np.ones((2, 2))], 50_000)
    cross = data.design.xty[0, :2]
    assert cross @ np.linalg.pinv(data.gram(0), 1e-9) @ cross < 10**2


@pytest.mark.parametrize("way", [Way(panel=True), Way(gaps=True), Way(True, True), Way(True, True, True)])
def test_the_adjustment_removes_false_sets_and_loses_no_true_ones(way):
    plain, adjusted = (score([PEOPLE], "fit", own, loci=24) for own in (way._replace(adjust=False), way))
    assert adjusted["with a false set"] <= stats.binom.ppf(0.99, 24, 0.05) < plain["with a false set"]
    assert adjusted["found"] >= stats.binom.ppf(0.01, adjusted["acting"], 0.95)


def test_z_scores_that_follow_the_ld_are_left_as_they_are():
    """With many weak signals too, and with as few people as variants."""
    adjusted = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = PEOPLE.people(rng, [100, 2000][seed % 2])
        effects = rng.normal(size=100) * (rng.random(100) < [0.02, 0.25][seed // 2 % 2]) * 5 / np.sqrt(len(x))
        joint = np.corrcoef(x.T, x @ effects + rng.normal(size=len(x)))
        z = joint[-1, :-1] * np.sqrt((len(x) - 2) / (1 - joint[-1, :-1] ** 2))
        adjusted += len(ms.Tasks.from_summary([z], [joint[:-1, :-1]], len(x)).adjustments) > 0
    assert adjusted <= 2


def test_a_fixed_noise_variance_or_adjust_false_gives_the_z_scores_as_they_are():
    z, prior = scores(1, x11=12), ms.Prior(noise_variance=1.0)
    z[12] *= -1
    data, plain = (ms.Tasks.from_summary([z], [LD], 10**5, adjust=adjust) for adjust in (True, False))
    np.testing.assert_allclose(plain.design.xty[0, :100] / (10**5 - 1), z / np.sqrt(z**2 + 10**5 - 2))
    assert ms.fit(data, prior).pip.equals(ms.fit(plain, prior).pip)
    assert (plain.adjustments.empty, "do not follow the LD" in check(plain)[0]) == (True, True)
    assert "stray_z" in set(ms.fit(data).adjustments["kind"])


@pytest.mark.parametrize(
    ("z", "ld", "cause"),
    [
        (np.random.default_rng(0).permutation(scores(0, x31=20)), LD, "hardly follow the LD"),
        (
            scores(0, x31=20) * (TURNS := np.resize([1, -1], 100)),
            np.corrcoef((PEOPLE.people(np.random.default_rng(0), 5000) * TURNS).T) ** 2,
            "seems to hold r²",
        ),
    ],
)
def test_ld_that_belongs_to_other_z_scores_is_named(z, ld, cause):
    assert cause in check(ms.Tasks.from_summary([z], [ld], 10**6))[0]


def test_a_panel_invents_no_joint_signal_among_variants_that_are_sums_of_others():
    loadings = np.vstack([np.eye(4), [[1, 1, 0, 0], [1, 0, -1, 0], [0, 1, 1, 1], [1, 0, 0, 1]]])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    people, false = normal_population(loadings @ loadings.T), 0
    for seed in range(24):
        rng, acting = np.random.default_rng(seed), seed % 8
        z = 40 * people.ld[acting] + people.root @ rng.normal(size=8)
        data = ms.Tasks.from_summary([z], [np.corrcoef(people.people(rng, 500).T)], 200_000, panel_size=500)
        pip = ms.exact(data, ms.Prior(max_effects=4, slab_variance=0.008, noise_variance=1.0)).pip[0]
        false += bool(np.delete(pip.to_numpy(), acting).max() > 0.9)
    assert false <= stats.binom.ppf(0.99, 24, 0.05)


@pytest.mark.parametrize("people", [500, 60])
def test_a_panel_gives_one_set_and_keeps_the_coefficient(people):
    z, panel = scores(0, x31=40), np.corrcoef(PEOPLE.people(np.random.default_rng(0), people).T)
    assert len(leads(ms.Tasks.from_summary([z], [panel], 200_000))) == 1
    data = ms.Tasks.from_summary([z], [panel], 200_000, panel_size=people)
    assert ["x31" in found.variables for found in ms.fit(data).credible_sets] == [True]
    assert (data.concerns, data.n, least_eigenvalue(data) > -1e-11) == ([], (200_000,), True)
    slope = data.design.xty[0, 30] / data.design.xtx[0, 30] / data.scale[0, 30]
    assert slope == pytest.approx(
        z[30] / np.sqrt(z[30] ** 2 + 200_000 - 2), abs=1 / np.sqrt(data.design.xtx[0, 30])
    )


def test_shrinkage_is_warned_of_where_it_invents_a_signal():
    z = scores(0, x31=30)
    with pytest.warns(ms.FitWarning, match="shrinkage=0.1 can invent signals beside 'x31'.*Leave it at 0"):
        shrunk = ms.Tasks.from_summary([z], [LD], 200_000, shrinkage=0.1, adjust=False)
    assert len(leads(shrunk)) > 1
    assert leads(ms.Tasks.from_summary([z], [LD], 200_000)) == ["x31"]
    assert check(ms.Tasks.from_summary([scores(0, x31=4)], [LD], 200_000, shrinkage=0.1)) == []


@pytest.mark.parametrize("panel_size", [None, 500])
@pytest.mark.parametrize("flips", [[14], [10], [70], [12, 13, 65], list(range(60, 80, 3))])
def test_flipped_alleles_are_listed_and_do_not_move_the_signals(flips, panel_size):
    z = scores(1, x11=12, x71=30)
    ld = LD if panel_size is None else np.corrcoef(PEOPLE.people(np.random.default_rng(1), panel_size).T)
    z[flips] *= -1
    data = ms.Tasks.from_summary([z], [ld], 1_000_000, panel_size=panel_size)
    table = data.suspects
    assert (set(table["variable"]), table["flipped"].all()) == ({f"x{j + 1}" for j in flips}, True)
    assert re.search(rf"{table['variable'][0]!r}.*Tasks.suspects", data.adjustments["sentence"].iloc[-1])
    sets = sorted(ms.fit(data).credible_sets, key=lambda found: "x71" in found.variables)
    assert [name in found.variables for name, found in zip(["x11", "x71"], sets, strict=True)] == [True] * 2


def test_a_stray_z_is_a_suspect_and_a_strong_signal_is_not():
    z = scores(2, x11=80, x15=20, x71=8)
    assert ms.Tasks.from_summary([z], [LD], 10**6).adjustments.empty
    z[72] = 0.5
    assert ms.Tasks.from_summary([z], [LD], 10**6).suspects["variable"].tolist() == ["x73"]


def labelled(seed=3):
    return pd.Series(scores(seed, x31=9), NAMES), pd.DataFrame(LD, NAMES, NAMES)


FORMS = {
    "a frame of z": lambda z, ld: (z[::-1].to_frame("z"), ld),
    "a dict of z": lambda z, ld: (z[::-1].to_dict(), ld),
    "labelled arrays": lambda z, ld: (z[::-1].to_xarray(), ld.stack().to_xarray()),
    "LD rows in another order": lambda z, ld: (z, ld.sample(frac=1, random_state=0)),
    "LD with a header only": lambda z, ld: (z[::-1], ld.reset_index(drop=True)),
    "LD with row names only": lambda z, ld: (z[::-1], pd.DataFrame(LD, NAMES)),
    "LD with R's column names": lambda z, ld: (z[::-1], ld.add_prefix("X")),
    "LD with no names": lambda z, ld: (z, pd.DataFrame(LD)),
    "LD over more variants": lambda z, ld: (
        z,
        pd.DataFrame(block_ld(120), *[[*NAMES, *"abcdefghijklmnopqrst"]] * 2),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_are_matched(form):
    z, ld = FORMS[form](*labelled())
    expected = ms.fit(ms.Tasks.from_summary(*([part] for part in labelled()), 9000)).pip
    np.testing.assert_allclose(
        ms.fit(ms.Tasks.from_summary([z], [ld], 9000)).pip.sel(variable=NAMES), expected, atol=1e-8
    )


def test_tasks_are_matched_by_their_labels():
    z, ld = labelled()
    table, n = pd.DataFrame({"EUR": z, "AFR": z / 2}), pd.Series({"AFR": 5000.5, "EUR": 400_000})
    data = ms.Tasks.from_summary(table, {"AFR": ld, "EUR": ld}, n, panel_size={"AFR": None, "EUR": 500})
    assert (data.names, data.design.rows[1], data.design.xtx[1, 0]) == (
        ("EUR", "AFR"),
        5000.5,
        pytest.approx(4999.5),
    )
    assert [line[:10] for line in data.provenance if "panel of 500" in line] == ["Task 'EUR'"]
    with pytest.raises(ms.InputError, match="n lacks task 'AFR'"):
        ms.Tasks.from_summary(table, [ld, ld], n.rename({"AFR": "EAS"}))


@pytest.mark.parametrize(
    "gap", ["z", "nullable z", "LD", "LD off the diagonal", "both", "no row of LD", "arrays"]
)
def test_a_gap_is_an_absent_variant(gap):
    z, ld = labelled()
    other, blank = z.copy(), ld.copy()
    if "z" in gap or gap in ("both", "arrays"):
        other = other.astype("Float64" if gap == "nullable z" else float).mask(z.index == "rs5")
    if gap.startswith("LD") or gap == "both":
        blank.loc["rs5"] = blank["rs5"] = np.nan
        blank.loc["rs5", "rs5"] = 1 if "diagonal" in gap else np.nan
    blank = blank.drop(index="rs5", columns="rs5") if gap == "no row of LD" else blank
    given = [
        [part.to_numpy() if gap == "arrays" else part for part in parts]
        for parts in ([z, other], [ld, blank])
    ]
    with pytest.raises(ms.InputError, match=r"'task2' has no .*'(rs5|x6)'.*allow_absent"):
        ms.Tasks.from_summary(*given, 9000)
    data = ms.Tasks.from_summary(*given, 9000, allow_absent=True)
    cut = ms.Tasks.from_summary(
        [z, z.drop("rs5")], [ld, ld.drop(index="rs5", columns="rs5")], 9000, allow_absent=True
    )
    np.testing.assert_allclose(ms.fit(data).pip, ms.fit(cut).pip, atol=1e-10)
    assert "left out 1 variant with no" in " ".join(data.provenance)


def test_a_task_that_lacks_the_lead_variant_is_named():
    z, ld = pd.Series(scores(0, x31=30), NAMES), labelled()[1]
    data = ms.Tasks.from_summary([z, z.drop("rs30")], [ld, ld], 90_000, allow_absent=True)
    assert [sentence[:26] for sentence in check(data)] == ["Task 'task2' lacks 'rs30',"]


def test_n_per_variant_follows_z_and_a_small_one_has_little_say():
    z, ld = labelled()
    n = pd.Series(np.linspace(9000, 9500, 100), NAMES)
    for sizes in (n.sample(frac=1, random_state=0), n[::-1].to_numpy()):
        data = ms.Tasks.from_summary([z[::-1]], [ld], [sizes], adjust=False)
        np.testing.assert_allclose(data.design.xty[0, :100] / 9249, z / np.sqrt(z**2 + n - 2))
        assert (data.n, check(data)) == ((9250,), [])
    n["rs30"], z["rs30"] = 900, z["rs30"] / np.sqrt(10) - 1
    data = ms.Tasks.from_summary([z], [ld], [n])
    assert list(data.adjustments["kind"]) == ["sample_sizes"]
    assert ["rs30" in found.variables for found in ms.fit(data).credible_sets] == [True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z, ld: (z.replace(z["rs4"], np.inf), ld, 900), "z of 'rs4' is inf"),
        (lambda z, ld: (z, np.triu(LD), 900), "not symmetric at 'rs0' and 'rs1'"),
        (lambda z, ld: (z, ld.replace(0.97, np.nan), 900), "nan between 'rs0' and 'rs1'"),
        (lambda z, ld: (z, ld.where(ld > 0.8, 0), 900), "not positive semidefinite.*set none to zero"),
        (lambda z, ld: (z.add_prefix("chr"), ld, 900), "none in common"),
        (lambda z, ld: (z[:50], LD, 900), "50 values; give a p × p"),
        (lambda z, ld: (z, ld, np.full(7, 900)), "7 values for 100 variants"),
        (lambda z, ld: (z, ld, 2.5), "n is 2.5"),
        (lambda z, ld: (scores(0, x11=30, x71=30), LD, 300), "does not fit.*Check n"),
    ],
)
def test_what_cannot_be_used_is_named_without_advising_shrinkage(change, message):
    with pytest.raises(ms.InputError, match=message) as refusal:
        ms.Tasks.from_summary(*([part] for part in change(*labelled())))
    assert "shrinkage" not in str(refusal.value)


@pytest.mark.parametrize("seed", range(4))
def test_alleles_that_are_wrong_throughout_are_noticed(seed):
    rng, ld = np.random.default_rng(seed), 0.7 ** np.abs(np.subtract.outer(range(40), range(40)))
    z = 10 * ld[5] - 9 * ld[18] + 10 * ld[32] + np.linalg.cholesky(ld) @ rng.normal(size=40)
    assert check(ms.Tasks.from_summary([z], [ld], 5000)) == []
    data = ms.Tasks.from_summary([z * np.resize([1, -1, -1, 1, -1], 40)], [ld], 5000)
    assert len(data.suspects) >= 5 or "same order and alleles" in " ".join(check(data))
