"""Each program's real header, over rows of our own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import mususie_ppl as ms
from mususie_ppl.data.files.gwas.programs import FORMATS
from mususie_ppl.data.files.gwas.studies import read_studies
from mususie_ppl.data.files.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
N, COUNT = 5000, 12
RNG = np.random.default_rng(0)
LD = 0.8 ** np.abs(np.subtract.outer(range(COUNT), range(COUNT)))
Z = 9 * LD[4] + np.linalg.cholesky(LD) @ RNG.normal(size=COUNT)
SE = RNG.uniform(0.03, 0.09, COUNT)
NAMES = [f"rs{j}" for j in range(COUNT)]
# The z-scores are for ALT. Every third variant's minor allele is REF.
IS_MAJOR = np.arange(COUNT) % 3 == 1
TURN = np.where(IS_MAJOR, -1, 1)
VALUES = {
    **{
        "id": NAMES,
        "pos": 100 + np.arange(COUNT),
        "ref": "A",
        "alt": "G",
        "af": np.where(IS_MAJOR, 0.7, 0.2),
    },
    **{"z": Z, "beta": Z * SE, "se": SE, "or": np.exp(Z * SE), "chi": Z**2, "p": 2 * stats.norm.sf(abs(Z))},
    **{"log": -np.log10(2 * stats.norm.sf(abs(Z))), "score": Z / SE, "var": SE**-2, "sd": 1 / SE, "n": N},
    "long": [f"1_{100 + j}_A_G" for j in range(COUNT)],
}
SSF = "chromosome=1 base_pair_location=pos effect_allele=alt other_allele=ref"
SAIGE = "Allele1=ref Allele2=alt AC_Allele2=9 AF_Allele2=af"
PLINK2 = "#CHROM=1 POS=pos ID=id REF=ref ALT=alt"
# By format and kind: where z must come from, and each column with what it holds.
HEADERS = {
    "PLINK 1, linear": ("'STAT'", "CHR=1 SNP=id BP=pos A1=alt TEST=ADD NMISS=n BETA=beta STAT=z P=p"),
    "PLINK 1, logistic": (
        "'STAT'",
        "CHR=1 SNP=id BP=pos A1=alt TEST=ADD NMISS=n OR=or SE=se L95=1 U95=2 STAT=z P=p",
    ),
    "PLINK 1, qassoc": ("'T'", "CHR=1 SNP=id BP=pos NMISS=n BETA=beta SE=se R2=0.1 T=z P=p"),
    "PLINK 1, assoc": (
        "the root of 'CHISQ', with the sign of the log of 'OR'",
        "CHR=1 SNP=id BP=pos A1=alt F_A=0.2 F_U=0.2 A2=ref CHISQ=chi P=p OR=or",
    ),
    "PLINK 2, linear": (
        "'T_STAT'",
        f"{PLINK2} PROVISIONAL_REF?=Y A1=alt OMITTED=ref A1_FREQ=af TEST=ADD OBS_CT=n BETA=beta SE=se "
        "T_STAT=z P=p ERRCODE=.",
    ),
    "PLINK 2, logistic": (
        "'Z_STAT'",
        f"{PLINK2} A1=alt FIRTH?=N TEST=ADD OBS_CT=n OR=or LOG(OR)_SE=se Z_STAT=z P=p ERRCODE=.",
    ),
    "REGENIE, step 2": (
        "'BETA' over 'SE'",
        "CHROM=1 GENPOS=pos ID=id ALLELE0=ref ALLELE1=alt A1FREQ=af INFO=1 N=n TEST=ADD BETA=beta SE=se "
        "CHISQ=chi LOG10P=log EXTRA=NA",
    ),
    "SAIGE, binary": (
        "'BETA' over 'SE'",
        f"CHR=1 POS=pos MarkerID=id {SAIGE} MissingRate=0 BETA=beta SE=se Tstat=score var=var p.value=p "
        "p.value.NA=p Is.SPA=false AF_case=af AF_ctrl=af N_case=1000 N_ctrl=4000",
    ),
    "SAIGE, before version 1": (
        "'BETA' over 'SE'",
        f"CHR=1 POS=pos SNPID=id {SAIGE} imputationInfo=1 N=n BETA=beta SE=se Tstat=score p.value=p varT=var "
        "varTstar=var",
    ),
    "BOLT-LMM, verbose": (
        "'BETA' over 'SE'",
        "SNP=id CHR=1 BP=pos GENPOS=0 ALLELE1=alt ALLELE0=ref A1FREQ=af INFO=1 CHISQ_LINREG=1 P_LINREG=0.3 "
        "BETA=beta SE=se CHISQ_BOLT_LMM_INF=chi P_BOLT_LMM_INF=p CHISQ_BOLT_LMM=1 P_BOLT_LMM=0.3",
    ),
    "fastGWA, linear": (
        "'BETA' over 'SE'",
        "CHR=1 SNP=id POS=pos A1=alt A2=ref N=n AF1=af BETA=beta SE=se P=p",
    ),
    "fastGWA, binary": (
        "'BETA' over 'SE'",
        "CHR=1 SNP=id POS=pos A1=alt A2=ref N=n AF1=af T=score SE_T=sd P_noSPA=p BETA=beta SE=se P=p "
        "CONVERGE=1",
    ),
    "GEMMA, lmm": (
        "'beta' over 'se'",
        "chr=1 rs=id ps=pos n_miss=90 allele1=alt allele0=ref af=af beta=beta se=se logl_H1=-868 l_remle=1 "
        "p_wald=p",
    ),
    "GEMMA, lm": (
        "'beta' over 'se'",
        "chr=1 rs=id ps=pos n_mis=90 n_obs=n allele1=alt allele0=ref af=af beta=beta se=se p_score=p",
    ),
    "PLINK 1, fisher": (
        "the p-value in 'P', with the sign of the log of 'OR'",
        "CHR=1 SNP=id BP=pos A1=alt F_A=0.2 F_U=0.2 A2=ref P=p OR=or",
    ),
    "METAL, sample size": (
        "'Zscore'",
        "MarkerName=id Allele1=g Allele2=a Weight=n Zscore=z P-value=p Direction=+-",
    ),
    "METAL, standard error": (
        "'Effect' over 'StdErr'",
        "MarkerName=id Allele1=g Allele2=a Freq1=af FreqSE=0.01 Effect=beta StdErr=se P-value=p Direction=++",
    ),
    "GWAS-SSF, beta": (
        "'beta' over 'standard_error'",
        f"{SSF} beta=beta standard_error=se effect_allele_frequency=af p_value=p variant_id=long rsid=id n=n",
    ),
    "GWAS-SSF, hazard ratio": (
        "the log of 'hazard_ratio' over 'standard_error'",
        f"{SSF} hazard_ratio=or standard_error=se effect_allele_frequency=#NA neg_log_10_p_value=log rsid=id",
    ),
    "GWAS-SSF, z": ("'z-score'", f"{SSF} z-score=z standard_error=#NA p_value=p rsid=id"),
    "GWAS-SSF, from fastGWA": (
        "the log of 'odds_ratio' over 'standard_error'",
        f"{SSF} variant_id=id T=score SE_T=sd beta=NA odds_ratio=or standard_error=se p_value=p",
    ),
}


def table(header):
    columns = (column.split("=") for column in HEADERS.get(header, ("", header))[1].split())
    return pd.DataFrame({name: VALUES.get(value, value) for name, value in columns})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*tables, ld=LD, names=NAMES, n=N, digits="%.6g", **options):
    files = [Path(f"study{k}.txt") for k in range(len(tables))]
    for path, own in zip(files, tables, strict=True):
        own.to_csv(path, sep="\t", index=False, float_format=digits, na_rep="NA")
    pd.DataFrame(ld, names, names).to_csv("locus.ld", header=bool(names), index=False)
    return read_studies(files, [Path("locus.ld")], n, Reading(**options), adjust=False)


def z_of(data, k=0):
    r = data.design.xty[k, : len(data.variables)] / (data.n[k] - 1)
    return r * np.sqrt((data.n[k] - 2) / (1 - r**2))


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
    assert (data.concerns, "skipped 'PC1', 'SEX'" in " ".join(data.provenance)) == ([], True)
    assert "tests 'ADD', 'ADDxSEX'" in read(with_terms(header, "SEX", "ADDxSEX")).concerns[0]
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


def test_plink_2_names_its_matrix_in_a_second_file():
    Path("locus.ld.vars").write_text("\n".join(NAMES) + "\n")
    np.testing.assert_allclose(z_of(read(table("METAL, sample size")[::-1], names=None)), Z, atol=1e-3)
    Path("locus.ld.vars").write_text("\n".join(NAMES[1:]))
    with pytest.raises(ms.InputError, match=r"names 11 variants, and locus\.ld has 12 rows"):
        read(table("METAL, sample size"), names=None)


def test_ld_may_count_the_minor_or_the_alt_alleles():
    data = read(table("REGENIE, step 2"), ld=LD * np.outer(TURN, TURN))
    np.testing.assert_allclose([z_of(data), *data.gram(0) / (N - 1)], [Z, *LD], atol=1e-3)
    assert (data.concerns, "fits the minor alleles" in " ".join(data.provenance)) == ([], True)

    minor = table(f"{PLINK2} OBS_CT=n").assign(A1=np.where(IS_MAJOR, "A", "G"), T_STAT=TURN * Z)
    data = read(minor)
    expected = [TURN * Z, *LD * np.outer(TURN, TURN)]
    np.testing.assert_allclose([z_of(data), *data.gram(0) / (N - 1)], expected, atol=1e-3)
    assert (data.concerns, "fits the ALT alleles" in " ".join(data.provenance)) == ([], True)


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


def test_names_and_z_need_no_header():
    def read_bare(values):
        Path("bare.z").write_text("".join(f"{name} {v}\n" for name, v in zip(NAMES, values, strict=True)))
        np.savetxt("bare.ld", LD)
        return read_studies([Path("bare.z")], [Path("bare.ld")], N, Reading())

    np.testing.assert_allclose(z_of(read_bare(Z)), Z, atol=1e-9)
    for values in (VALUES["p"], VALUES["pos"]):
        with pytest.raises(ms.InputError, match="do not look like z-scores"):
            read_bare(values)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (table("METAL, sample size"), "METAL writes"),
        (table("REGENIE, step 2").sort_values("SE"), "not in the order of position"),
        (table("snp=long z=z")[::-1], "not in the order of position"),
        (table("snp=id z=z p=p").sort_values("p"), "sorted by its statistics"),
    ],
)
def test_ld_without_names_needs_a_table_in_the_order_of_the_genotypes(rows, cause):
    with pytest.raises(ms.InputError, match=rf"{cause}.*locus\.ld\.vars"):
        read(rows, names=None)


def test_a_region_cuts_a_table():
    data = read(table("REGENIE, step 2"), region="chr1:103-105")
    assert (data.variables, z_of(data)) == (("rs3", "rs4", "rs5"), pytest.approx(Z[3:6], abs=0.01))


SAVERS = {
    "npy": lambda file: np.save(file, LD.astype(np.float32)),
    "npz": lambda file: np.savez_compressed(file, R=LD),
    "npz with names": lambda file: np.savez(file, snps=np.array(NAMES[::-1]), ld=LD[::-1, ::-1], n=5),
    "a sparse triangle": lambda file: sparse.save_npz(
        file, sparse.coo_matrix(np.tril(LD) - np.eye(COUNT) / 2)
    ),
}


def read_saved(save):
    table("snp=id z=z").to_csv("study.txt")
    with Path("locus.ld").open("wb") as file:
        save(file)
    return read_studies([Path("study.txt")], [Path("locus.ld")], N, Reading())


@pytest.mark.parametrize("form", SAVERS)
def test_ld_may_be_a_numpy_file(form):
    data = read_saved(SAVERS[form])
    order = np.argsort([NAMES.index(name) for name in data.variables])
    np.testing.assert_allclose(
        [z_of(data)[order], *data.gram(0)[order][:, order] / (N - 1)], [Z, *LD], atol=1e-6
    )


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda file: np.savez(file, LD, np.array(NAMES, object)), "holds Python objects"),
        (lambda file: np.savez(file, LD, LD), "Save one square matrix"),
        (lambda file: np.save(file, LD[1:]), r"\(11, 12\)"),
    ],
)
def test_a_numpy_file_that_is_no_ld_is_named(save, cause):
    with pytest.raises(ms.InputError, match=cause):
        read_saved(save)
