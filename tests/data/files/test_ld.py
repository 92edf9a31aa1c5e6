"""LD files: their forms, and how their rows are matched to a table's variants."""

from pathlib import Path

import numpy as np
import pytest
from gwas_tables import COUNT, IS_MAJOR, LD, NAMES, PLINK2, TURN, N, Z, read, table, z_of
from scipy import sparse

import mususie_ppl as ms
from mususie_ppl.data.files.gwas.studies import read_studies
from mususie_ppl.data.files.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
