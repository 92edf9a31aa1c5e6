"""Each program's table of results gives its z-scores, sample sizes and alleles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gwas_tables import (
    COUNT,
    HEADERS,
    LD,
    NAMES,
    SE,
    VALUES,
    N,
    Z,
    read,
    table,
    z_of,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.data.files.gwas.programs import FORMATS
from mususie_ppl.data.files.gwas.studies import read_studies
from mususie_ppl.data.files.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_format_has_a_header_here_and_a_row_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs" / "summary-statistics.md").read_text(encoding="utf-8")
    assert {header.split(",")[0] for header in HEADERS} == {own.name for own in FORMATS}
    assert [own.name for own in FORMATS if f"\n| {own.name} |" not in manual] == []


@pytest.mark.parametrize("header", HEADERS)
def test_each_format_gives_z_n_and_the_effect_allele(header):
    origin, columns = HEADERS[header]
    has_n = "=n " in f"{columns} " or "N_case" in columns
    for_ref = table("snp=id a1=ref a2=alt n=n").assign(z=-Z)
    data = read(for_ref, table(header), n=None if has_n else N)
    sign = 1 if "qassoc" in header else -1  # That format names no allele.
    np.testing.assert_allclose(z_of(data, 1), sign * Z, atol=1e-3)
    assert (data.variables, data.n, data.concerns) == (tuple(NAMES), (N, N), [])
    assert f"study1.txt is in {header.split(',')[0]} format: took z from {origin}" in " ".join(
        data.provenance
    )


def test_a_raw_score_is_never_z():
    renamed = read(table("ID=id REF=ref ALT=alt beta=beta sebeta=se Tstat=score varT=var"))
    np.testing.assert_allclose(z_of(renamed), Z, atol=1e-3)
    assert "'Tstat' is a raw score, and was not used" in " ".join(renamed.provenance)
    with pytest.raises(ms.InputError, match="'Tstat' is a raw score, and not z"):
        read(table("SAIGE, binary").drop(columns=["SE", "var", "p.value"]))


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        (
            "t=score beta=beta se=se",
            "'t' contradicts 'beta' over 'se' for 12 variants.*from 'beta' over 'se'",
        ),
        ("z=score beta=beta se=se p=p", "'z' contradicts.*z is taken from 'beta' over 'se'.*column 'z'"),
        ("z=z beta=beta se=sd p=p", "z is taken from 'z', which fits the p-values.*column 'se'"),
    ],
)
def test_a_z_that_contradicts_beta_over_se_is_reported(columns, warning):
    data = read(table(f"snp=id {columns}"))
    np.testing.assert_allclose(z_of(data), Z, atol=1e-3)
    assert pd.Series(data.concerns).str.contains(warning).tolist() == [True]


def test_one_contradiction_is_enough_and_its_line_is_named():
    data = read(table("snp=id beta=beta se=se").assign(z=Z * np.where(np.arange(COUNT) == 4, 1.1, 1)))
    assert "for 1 variant. On line 6" in data.concerns[0]


def test_odds_ratios_under_the_name_of_beta_contradict_their_p_values():
    data = read(table("snp=id effect=or se=0.2 p=p"))
    assert "'effect' over 'se' contradicts the p-value in 'p'" in data.concerns[0]


@given(st.integers(0, 10**6), st.sampled_from(["%.2f", "%.3f", "%.4f", "%.2g", "%.3g"]), st.booleans())
def test_rounding_is_no_contradiction(tmp_path_factory, seed, digits, is_ratio):
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.01, 0.1, COUNT)
    effect = {"OR": np.exp(Z * se)} if is_ratio else {"beta": Z * se}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("rounded"))
        data = read(table("snp=id z=z").assign(se=se, **effect), digits=digits)
    assert data.concerns == []
    np.testing.assert_allclose(z_of(data), Z, atol=0.51)


def test_the_p_value_gives_the_digits_that_metal_drops():
    z, se = 5 * Z, SE / 60
    logs = (stats.norm.logsf(abs(z)) + np.log(2)) / np.log(10)
    p = [f"{10 ** (log % 1):.3f}e{int(log // 1)}" for log in logs]
    rows = table("METAL, standard error").assign(Effect=z * se, StdErr=se, **{"P-value": p})
    assert np.abs(rows["Effect"].round(4) / rows["StdErr"].round(4) - z).max() > 0.5 and logs.min() < -324
    np.testing.assert_allclose(z_of(read(rows, n=10**6, digits="%.4f")), z, atol=0.05)
    assert "has too few digits" in read(rows.drop(columns="P-value"), n=10**6, digits="%.4f").concerns[0]


def with_terms(header, *terms):
    own = table(header)
    others = [own.assign(TEST=term, BETA=0.06, SE=0.02, T_STAT=3.0, STAT=3.0)[own.columns] for term in terms]
    return pd.concat([own, *others]).sort_index(kind="stable")


@pytest.mark.parametrize("header", ["PLINK 1, linear", "PLINK 2, linear"])
def test_only_the_additive_test_is_read(header):
    data = read(with_terms(header, "PC1", "SEX"), names=None)
    np.testing.assert_allclose(z_of(data), Z, atol=1e-3)
    assert (data.concerns, "skipped 'PC1' and 'SEX'" in " ".join(data.provenance)) == ([], True)
    assert "tests 'ADD' and 'ADDxSEX'" in read(with_terms(header, "SEX", "ADDxSEX")).concerns[0]
    assert "tests 'DOM'" in read(with_terms(header, "SEX").replace("ADD", "DOM")).concerns[0]


@pytest.mark.parametrize("header", ["PLINK 1, linear", "PLINK 2, linear", "REGENIE, step 2"])
def test_no_variant_is_lost_in_silence_to_the_spelling_of_its_test(header):
    rows = table(header)
    rows.loc[:2, "TEST"] = ["add", "ADD.", "ＡＤＤ"]
    data = read(rows)
    np.testing.assert_allclose(z_of(data), Z, atol=1e-3)
    assert data.concerns == []
    rows.loc[7, "TEST"] = "AD"
    assert "left out 1 variant with no row whose test is 'ADD' ('rs7')" in read(rows).concerns[0]


def test_a_failed_test_has_no_z():
    rows = table("REGENIE, step 2")
    rows.loc[9, "EXTRA"] = "TEST_FAIL"
    with pytest.raises(ms.InputError, match="no z-score for 1 variant of 12: 'rs9'"):
        read(rows)


def test_variants_are_named_as_the_ld_names_them():
    rows = table("GWAS-SSF, beta")
    rows.loc[[0, 11], "rsid"] = "#NA"
    mixed = [VALUES["long"][0], *NAMES[1:11], VALUES["long"][11]]
    assert read(rows, names=None).variables == tuple(mixed)
    for names in (mixed, VALUES["long"], [f"1:{100 + j}" for j in range(COUNT)]):
        data = read(rows[::-1], names=names)
        np.testing.assert_allclose(z_of(data), Z, atol=1e-3)
        assert data.variables == tuple(names)
    assert "named 12 variants by chromosome:position" in " ".join(data.provenance)


def test_grouped_digits_in_n_are_not_taken_for_decimals():
    rows = table("snp=id z=0,25 n=5.000")
    with pytest.raises(ms.InputError, match=r"column 'n': '5\.000' is ambiguous"):
        read(rows, n=None)
    assert read(rows, ld=np.eye(COUNT, dtype=int), n=None, decimal=",").n == (5000,)


def written_p(z):
    logs = (stats.norm.logsf(abs(z)) + np.log(2)) / np.log(10)
    return [f"{10 ** (log % 1):.6f}e{int(log // 1)}" for log in logs]


STRONG = 45 * LD[4] + Z - 9 * LD[4]
FREQUENCY = np.linspace(0.1, 0.8, COUNT)
BY_FREQUENCY = 0.001 / np.sqrt(FREQUENCY * (1 - FREQUENCY))
UNDERFLOWS = {
    "written out": (SE, {"p": written_p(STRONG)}),
    "with its logarithm": (
        SE,
        {"p": 2 * stats.norm.sf(STRONG), "log10p": -stats.norm.logsf(STRONG) / np.log(10) - np.log10(2)},
    ),
    "as 0": (0.01, {"p": 2 * stats.norm.sf(STRONG)}),
    "as 0, with frequencies": (BY_FREQUENCY, {"p": 2 * stats.norm.sf(STRONG), "eaf": FREQUENCY}),
    "at a floor": (0.01, {"p": np.maximum(2 * stats.norm.sf(STRONG), 1e-200)}),
    "as a bound": (0.01, {"p": np.where(STRONG > 30, "<1e-200", written_p(STRONG))}),
}


@pytest.mark.parametrize("form", UNDERFLOWS)
def test_an_effect_and_a_p_value_give_z_where_p_underflows(form):
    se, columns = UNDERFLOWS[form]
    data = read(table("snp=id").assign(beta=-STRONG * se, **columns), n=10**6)
    np.testing.assert_allclose(z_of(data), -STRONG, atol=0.01)


def test_an_underflow_that_nothing_restores_is_refused():
    with pytest.raises(ms.InputError, match="line 6: the p-value '0' has underflowed"):
        read(table("snp=id").assign(beta=STRONG * SE, p=2 * stats.norm.sf(STRONG)), n=10**6)


def test_a_count_of_missing_people_is_no_sample_size():
    for rows in (table("GEMMA, lmm"), table("snp=id z=z N_MISS=90")):
        with pytest.raises(ms.InputError, match="no column of sample sizes"):
            read(rows, n=None)


def test_an_allele_that_only_cases_or_only_controls_have_keeps_its_z():
    rows = table("PLINK 1, assoc").assign(SE=SE, F_A=0.2, F_U=0.2)
    rows.loc[0, ["OR", "SE", "F_A"]], rows.loc[1, ["OR", "SE", "F_U"]] = [0, np.inf, 0], [np.nan, np.nan, 0]
    signs = np.where(np.arange(COUNT) == 0, -1, 1)
    z = z_of(read(rows, ld=np.eye(COUNT)))
    np.testing.assert_allclose(z, np.append(signs[:2] * np.abs(Z[:2]), Z[2:]), atol=1e-3)


def test_two_alternate_alleles_under_one_name_are_two_variants():
    rows = table("chrom=1 pos=pos ref=ref alt=alt rsids=id z=z")
    rows.loc[6, ["pos", "rsids", "alt"]] = 105, "rs5", "C"
    by_place = [f"chr1_{row.pos}_A_{row.alt}" for row in rows.itertuples()]
    other = rows[::-1].drop(columns="rsids").rename(columns={"ref": "a1", "alt": "a2"}).assign(z=-Z[::-1])
    for names in (None, by_place):
        data = read(rows, other, names=names)
        np.testing.assert_allclose([z_of(data), z_of(data, 1)], [Z, Z], atol=1e-3)
        assert data.variables[5:7] == tuple(names[5:7] if names else ["rs5:A:G", "rs5:A:C"])
        assert [data.alleles[name] for name in data.variables[5:7]] == ["G", "C"]
    np.testing.assert_allclose(z_of(read(rows, names=list(rows["rsids"]))), Z, atol=1e-3)


def test_a_name_that_two_files_give_to_different_variants_is_refused():
    rows = table("chrom=1 pos=pos ref=ref alt=alt rsids=id z=z")
    other = rows.copy()
    other.loc[1, "rsids"], other.loc[2, ["rsids", "pos"]] = "new", ["rs1", 999]
    with pytest.raises(ms.InputError, match=r"study1\.txt has 'rs1' at one position.*build"):
        read(rows, other)


def test_names_and_z_need_no_header():
    def read_bare(values):
        Path("bare.z").write_text("".join(f"{name} {v}\n" for name, v in zip(NAMES, values, strict=True)))
        np.savetxt("bare.ld", LD)
        return read_studies([Path("bare.z")], [Path("bare.ld")], N, Reading())

    np.testing.assert_allclose(z_of(read_bare(Z)), Z, atol=1e-9)
    for values in (VALUES["p"], VALUES["pos"]):
        with pytest.raises(ms.InputError, match="do not look like z-scores"):
            read_bare(values)


def test_a_region_cuts_a_table():
    data = read(table("REGENIE, step 2"), region="chr1:103-105")
    assert (data.variables, z_of(data)) == (("rs3", "rs4", "rs5"), pytest.approx(Z[3:6], abs=0.01))
