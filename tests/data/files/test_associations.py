"""Summary statistics in files: column names, forms of LD, and alleles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.cli import main
from mususie_ppl.cli.inputs import RegressionFiles
from mususie_ppl.data.assumptions import check

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
NAMES = [f"rs{j}" for j in range(30)]
SIZES = {"EUR": 900, "AFR": 700}
THIRD = np.arange(30) % 3 == 1


def simulated(seed, rows):
    truth = ms.simulate_regression(
        tasks=1, rows=rows, variables=30, shared=0, private=0, correlation=0.8, seed=seed
    )
    x = truth.X[0]
    joint = np.corrcoef(x.T, truth.y[0] + 0.5 * x[:, 4] - 0.4 * x[:, 20])
    r = joint[-1, :-1]
    se = np.sqrt((1 - r**2) / (rows - 2))
    table = pd.DataFrame({"snp": NAMES, "a1": list("AC") * 15, "a2": list("GT") * 15, "beta": r, "se": se})
    return table, pd.DataFrame(joint[:-1, :-1], NAMES, NAMES)


STUDIES = {task: simulated(seed, rows) for seed, (task, rows) in enumerate(SIZES.items())}


def expected(z=None, **options):
    z = {task: pd.Series((t["beta"] / t["se"]).to_numpy(), NAMES) for task, (t, _) in STUDIES.items()} | (
        z or {}
    )
    return ms.Tasks.from_summary(z, [ld for _, ld in STUDIES.values()], SIZES, **options)


def assert_same(data, other, signs=1.0):
    assert (data.names, data.variables, data.n) == (other.names, other.variables, other.n)
    np.testing.assert_allclose(data.design.xty[:, :30] * signs, other.design.xty[:, :30], atol=1e-8)
    for k in range(2):
        np.testing.assert_allclose(data.gram(k) * np.outer(signs, signs), other.gram(k), atol=1e-8)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(table=None, matrix=None, changed="AFR", **options):
        for task, (own, ld) in STUDIES.items():
            (table(own.copy()) if table and task == changed else own).to_csv(
                f"{task}.gwas", sep="\t", index=False
            )
            Path(f"{task}.ld").write_text(
                matrix(ld) if matrix and task == changed else ld.to_csv(sep="\t", index=False)
            )
        options = {"ld": [Path("EUR.ld"), Path("AFR.ld")], "n": "900,700"} | options
        return RegressionFiles([Path("EUR.gwas"), Path("AFR.gwas")], **options).read()

    return read


def swapped(table):
    table.loc[THIRD, ["a1", "a2"]] = table.loc[THIRD, ["a2", "a1"]].to_numpy()
    table.loc[THIRD, "beta"] *= -1
    return table.sample(frac=1, random_state=0)


def named(*names):
    return lambda table: swapped(table).set_axis(names, axis=1)


TABLES = {
    "z": lambda t: t.assign(Z=t["beta"] / t["se"]).drop(columns=["beta", "se"]),
    "odds ratios": lambda t: t.assign(OR=np.exp(t["beta"])).drop(columns="beta"),
    "PLINK": lambda t: swapped(t).eval("STAT = beta / se").drop(columns=["a2", "se"]),
    "PLINK 2": lambda t: (
        swapped(t.assign(REF=t["a2"], ALT=t["a1"])).drop(columns="a2").rename(columns={"snp": "ID"})
    ),
    "GWAS Catalog": named("variant_id", "effect_allele", "other_allele", "beta", "standard_error"),
    "METAL": lambda t: named("MarkerName", "Allele1", "Allele2", "Effect", "StdErr")(t).replace(
        {"A": "a", "G": "g"}
    ),
    "SAIGE": lambda t: named("MarkerID", "Allele2", "Allele1", "BETA", "SE")(t).assign(AF_Allele2=0.3),
    "regenie": named("ID", "ALLELE1", "ALLELE0", "BETA", "SE"),
    "the other strand": lambda t: swapped(t).replace(dict(zip("ACGT", "TGCA", strict=True))),
    "no alleles": lambda t: t.drop(columns=["a1", "a2"])[::-1],
}
MATRICES = {
    "bare": lambda ld: ld.to_csv(sep=" ", header=False, index=False),
    "bare, with a trailing tab": lambda ld: ld.to_csv(sep="\t", header=False, index=False).replace(
        "\n", "\t\n"
    ),
    "counted": lambda ld: pd.DataFrame(ld.to_numpy()).to_csv(),
    "counted along the top": lambda ld: pd.DataFrame(ld.to_numpy()).to_csv(index=False),
    "R's V1": lambda ld: ld.to_csv(index=False, header=[f"V{j + 1}" for j in range(30)]),
    "both names, reordered": lambda ld: ld.iloc[::-1, np.roll(np.arange(30), 7)].to_csv(),
    "a named corner": lambda ld: ld.iloc[::-1, ::-1].to_csv(index_label="SNP"),
    "write.table": lambda ld: ld.iloc[::-1, ::-1].to_csv(sep=" ", index_label=False),
    "row names only": lambda ld: ld.iloc[::-1, ::-1].to_csv(header=False),
    "rewritten column names": lambda ld: ld.iloc[::-1, ::-1].add_prefix("X").to_csv(),
    "positions and alleles": lambda ld: ld.assign(CHR=1, POS=range(100, 130), A1="A").iloc[::-1].to_csv(),
    "names on the right": lambda ld: ld.assign(SNP=NAMES).iloc[::-1].to_csv(index=False),
    "decimal commas": lambda ld: "LD in AFR\n\n" + ld.to_csv(sep=";", decimal=",", index=False),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_is_read_under_the_usual_names(read, form):
    data = read(TABLES[form])
    assert_same(data, expected())
    assert check(data) == []


@pytest.mark.parametrize("form", MATRICES)
def test_ld_is_read_with_or_without_names(read, form):
    assert_same(read(matrix=MATRICES[form]), expected())


@pytest.mark.parametrize("changed", SIZES)
@pytest.mark.parametrize("ld_follows", [False, True])
def test_swapped_alleles_are_aligned_whichever_the_ld_counts(read, changed, ld_follows):
    signs = np.where(THIRD & ld_follows, -1.0, 1.0)
    data = read(swapped, lambda ld: (ld * np.outer(signs, signs)).to_csv(), changed)
    assert_same(data, expected(), signs if changed == "EUR" else np.ones(30))
    text = " ".join(data.provenance)
    assert "aligned the swapped alleles of 10 variants" in text
    assert f"effect alleles of {'AFR' if changed == 'EUR' and not ld_follows else 'EUR'}.gwas" in text


def test_mismatched_alleles_are_reported_and_left_out(read):
    data = read(lambda t: t.assign(a2=t["a2"].mask(t.index == 8, "C")))
    assert (
        "AFR.gwas: the alleles of 1 variant do not match the other files' ('rs8'; A/C against A/G)"
        in check(data)[0]
    )
    assert np.argwhere(~data.informative).tolist() == [[1, 8]]


def test_sizes_and_matrices_are_matched_to_tasks_by_name(read):
    assert_same(read(n="AFR=700, EUR=900", ld=[Path("AFR.ld"), Path("EUR.ld")]), expected())
    assert_same(read(panel_size="none,300"), expected(panel_size=[None, 300]))
    for task, rows in SIZES.items():
        STUDIES[task][0].assign(N=rows).to_csv(f"{task}.gwas", index=False)
    source = RegressionFiles([Path("EUR.gwas"), Path("AFR.gwas")], ld=[Path("EUR.ld"), Path("AFR.ld")])
    assert_same(source.read(), expected())


@pytest.mark.parametrize(
    "gap", [lambda t: t.drop(index=8), lambda t: t.assign(se=t["se"].mask(t.index == 8, -9))]
)
def test_an_absent_variant_needs_the_option(read, gap):
    with pytest.raises(
        ms.InputError, match=r"AFR.gwas has no z-score for 1 variant of 30: 'rs8'.*--allow-absent"
    ):
        read(gap, missing=["-9"])
    data = read(gap, missing=["-9"], allow_absent=True)
    assert np.argwhere(~data.informative).tolist() == [[1, 8]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"table": lambda t: t.drop(columns="se")}, "neither in a column 'z', nor"),
        ({"table": lambda t: t.rename(columns={"snp": "locus"})}, "no column of variant names.*--id"),
        ({"table": lambda t: t.replace("rs4", "rs2")}, "line 6.*'rs2' is also on line 4"),
        ({"table": lambda t: t.assign(se=0)}, "line 2, column 'se'.*above 0"),
        ({"table": lambda t: t.assign(z=(t["beta"] / t["se"]).abs())}, "opposite signs"),
        ({"matrix": lambda ld: ld[:20].to_csv(index=False)}, "20 rows and 30 columns"),
        ({"matrix": lambda ld: ld.iloc[1:, 1:].to_csv(index=False, header=False)}, "29 rows and no names"),
        (
            {"matrix": lambda ld: ld.to_csv(index=False).replace("\n1.0,", "\n,")},
            "nan between 'rs0' and 'rs0'",
        ),
        ({"matrix": lambda ld: "oops" + ld.to_csv(index=False, header=False)}, "line 1.*'oops.*not a number"),
        ({"matrix": lambda ld: ld[:20].to_csv()}, "20 rows and 30 columns"),
        ({"matrix": lambda ld: ""}, "AFR.ld is empty"),
        ({"n": None}, "no column of sample sizes.*--n"),
        ({"n": "50,000"}, "no commas inside a number"),
        ({"n": "1,2,3"}, "one for each file"),
        ({"ld": [Path("EUR.ld")] * 3}, "3 files for 2 tables"),
        ({"ld": None}, "also need --ld"),
        ({"ld": None, "n": None}, "--response"),
        ({"response": "z"}, "--response is for tables of rows"),
        ({"covariates": ["se"]}, "--covariate is for tables of rows"),
    ],
)
def test_what_cannot_be_read_is_named(read, options, cause):
    with pytest.raises(ms.InputError, match=cause):
        read(**options)


def test_the_command_selects_the_variants_that_act(read):
    read(swapped, changed="EUR")
    with pytest.raises(SystemExit, match=r"^0$"):
        main(
            [
                "fit",
                "EUR.gwas",
                "AFR.gwas",
                "--ld",
                "EUR.ld",
                "--ld",
                "AFR.ld",
                "--n",
                "900,700",
                "--out",
                "out",
            ]
        )
    table = pd.read_csv("out/pip.csv").query("pip > 0.5")
    assert table["variable"].tolist() == ["rs4", "rs20"] * 2
    assert np.sign(table["coef"]).tolist() == [1, -1] * 2
