"""Genotypes as .bed and VCF, written here byte by byte, give what the same table gives."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms
from mususie_ppl.cli import main
from mususie_ppl.cli.inputs import RegressionFiles
from mususie_ppl.data.files import read_tables

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
RNG = np.random.default_rng(0)
PEOPLE = [f"{i:03}" for i in range(120)]
COUNTS = pd.DataFrame(RNG.binomial(2, 0.3, (120, 8)), PEOPLE, [f"rs{j}" for j in range(8)], float)
SHEET = pd.DataFrame({"cohort": ["a", "b"] * 60, "y": COUNTS["rs3"] + RNG.normal(size=120)}).rename_axis(
    "IID"
)
COUNTS = COUNTS.mask(RNG.random(COUNTS.shape) < 0.03)
CALLS = {0: "0/0", 1: "0|1", 2: "1/1"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHEET[::-1].to_csv("sheet.csv")


def write_bed(stem="g", counts=COUNTS, alleles="G A", names=None, space="\t"):
    codes = counts.T.fillna(3).to_numpy(int).choose([3, 2, 0, 1]).reshape(counts.shape[1], -1, 4)
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + (codes @ [1, 4, 16, 64]).astype("u1").tobytes())
    lines = (f"1 {name} 0 {100 + j} {alleles}\n" for j, name in enumerate(names or counts))
    Path(f"{stem}.bim").write_text("".join(lines).replace(" ", space))
    Path(f"{stem}.fam").write_text("".join(f"family {name} 0 0 1 -9\n" for name in counts.index))
    return f"{stem}.bed"


def write_vcf(lines=None, people=PEOPLE, name="g.vcf"):
    lines = lines or [
        f"chr1 {100 + j} {variant} A G . PASS . GT " + " ".join(CALLS.get(count, "./.") for count in column)
        for j, (variant, column) in enumerate(COUNTS.items())
    ]
    head = ["##fileformat=VCFv4.2", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(people)]
    content = "\n".join([*head, *lines, ""]).replace(" ", "\t").encode()
    Path(name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return name


WRITERS = {
    "bed": write_bed,
    "a .bim with spaces": lambda: write_bed(space=" "),
    "vcf": write_vcf,
    "vcf.gz": lambda: write_vcf(name="g.vcf.gz"),
}


def tasks(*files, task="cohort", **options):
    return RegressionFiles(
        list(map(Path, files)), task, samples=Path("sheet.csv"), **options, response="y"
    ).read()


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_the_pips_of_the_table(form):
    COUNTS.to_csv("g.csv")
    data, expected = tasks(WRITERS[form]()), tasks("g.csv", fill_missing=True)
    np.testing.assert_allclose(data.X, expected.X, atol=1e-12)
    np.testing.assert_allclose(ms.fit(data).pip, ms.fit(expected).pip, atol=1e-9)
    assert list(data.observations[0].people) == PEOPLE[::2]
    assert f"Filled {COUNTS.isna().sum().sum()} missing calls" in " ".join(data.provenance)


@pytest.mark.parametrize("form", ["bed", "vcf"])
@pytest.mark.parametrize("region", ["1:102-104", "chr1:102-104"])
def test_a_region_has_both_its_ends(form, region):
    assert tasks(WRITERS[form](), region=region).variables == ("rs2", "rs3", "rs4")


def test_a_variant_can_be_adjusted_for_or_dropped():
    data = tasks(write_bed(), covariates=["rs3"], drop=["rs0"])
    assert (data.covariates, data.variables[:3]) == (("rs3",), ("rs1", "rs2", "rs4"))


def test_dosages_several_alleles_haploids_and_unnamed_variants():
    lines = [
        "1 5 rs1 A G . . . GT:DS 0/1:0.75 1/1:. ./.:0.25",
        "1 6 rs2 A C,T . . . GT 1/2 2/2 0/1",
        "1 7 rs3 A C,T . . . DS 0.5,1 0,0 2,0",
        "",
        "1 8 rs4 A . . . . GT 0/0 0/0 0/0",
        "X 9 . C CT . . . GT 1 0/1 ./1",
    ]
    assert read_tables([write_vcf(lines, "abc")]).X["g"].to_dict("list") == {
        "rs1": [0.75, 2, 0.25],
        "rs2:A:C": [1, 0, 1],
        "rs2:A:T": [1, 2, 0],
        "rs3:A:C": [0.5, 0, 2],
        "rs3:A:T": [1, 0, 0],
        "X:9:C:CT": [2, 1, 1.5],
    }


def test_cohorts_that_count_other_alleles_under_other_names_are_aligned():
    other = write_bed("b", 2 - COUNTS[1::2], "A G", [f"1:{100 + j}" for j in range(8)])
    data, expected = tasks(write_bed("a", COUNTS[::2]), other, task=None), tasks(write_bed())
    assert data.variables == expected.variables
    np.testing.assert_allclose(data.X, expected.X, atol=1e-12)


@pytest.mark.parametrize(("alleles", "sign"), [("G A", 1), ("A G", -1)])
def test_the_result_names_the_counted_allele(alleles, sign):
    name = write_bed(counts=COUNTS if sign > 0 else 2 - COUNTS, alleles=alleles)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["fit", name, "--samples", "sheet.csv", "--task", "cohort", "--response", "y", "--out", "out"])
    for table in (pd.read_csv("out/pip.csv"), ms.load("out/result.nc").summary()):
        found = table.query("pip > 0.9")[["variable", "allele"]].assign(sign=np.sign(table["coef"]))
        assert found.to_numpy().tolist() == [["rs3", alleles[0], sign]] * 2


def cut(name, size):
    Path(name).write_bytes(Path(name).read_bytes()[:size])


@pytest.mark.parametrize(
    ("form", "damage", "options", "cause"),
    [
        ("bed", lambda: cut("g.bed", -1), {}, "does not go with its .bim and .fam"),
        ("bed", lambda: cut("g.bim", -7), {}, "does not go with its .bim and .fam"),
        ("bed", Path("g.fam").unlink, {}, "needs g.fam"),
        ("bed", None, {"region": "2:1-500"}, "no genotypes in 2:1-500"),
        ("vcf", None, {"region": "1:500-1"}, "CHROMOSOME:START-END"),
        ("vcf", lambda: cut("g.vcf", -50), {}, "not valid VCF at chr1:106 or the line after it"),
        ("vcf", lambda: write_vcf(["2 1.5 rs1 A G . . . GT" + " 0/1" * 120]), {}, "not valid VCF"),
        ("vcf.gz", lambda: cut("g.vcf.gz", -50), {}, "not valid VCF|truncated"),
        ("vcf", lambda: SHEET[1:].to_csv("sheet.csv"), {}, "lacks 1 sample.*--drop-missing"),
    ],
)
def test_what_cannot_be_read_is_named(form, damage, options, cause):
    name = WRITERS[form]()
    if damage:
        damage()
    with pytest.raises(ms.InputError, match=cause):
        tasks(name, **options)


def test_genotypes_need_a_sheet_the_bed_itself_and_their_library(monkeypatch):
    with pytest.raises(ms.InputError, match="Give --samples"):
        read_tables([write_bed()], response="y")
    with pytest.raises(ms.InputError, match=r"Give g\.bed"):
        read_tables(["g.bim"])
    for name, library in (("g.bed", "bed_reader"), (write_vcf(), "cyvcf2")):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(ms.InputError, match=r'pip install "\.\[genotypes\]"'):
            read_tables([name])
