"""The columns that each program for association tests writes, and what they mean.

One name can mean different things. `T` is a t statistic to PLINK and a raw score to fastGWA, and `Allele1` is
the effect allele to METAL and the other allele to SAIGE. So the format is told first, from the whole header.
A format declares only where it departs from the `USUAL` names, which also find what a user has added.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mususie_ppl.data.files.cells import is_gap
from mususie_ppl.data.files.table import Table
from mususie_ppl.data.wording import some
from mususie_ppl.errors import InputError

REMEDY = "Correct it, or write NA."


class Format(NamedTuple):
    """A program's column names, separated by spaces and in order of preference."""

    name: str = ""
    marks: str = ""  # a header is in this format if it has all the names between two commas
    variant: str = ""
    alleles: str = ""  # the effect allele / the other
    z: str = ""
    beta: str = ""
    ratio: str = ""  # an effect whose logarithm is beta
    se: str = ""  # of beta
    chi_square: str = ""  # z², which takes its sign from the effect
    score: str = ""  # named like z, but not divided by its standard deviation
    p: str = ""
    log_p: str = ""  # in base 10, with either sign
    n: str = ""  # a + joins columns to be added up
    frequency: str = ""  # of the effect allele


USUAL = Format(
    variant="snp rsid rsids snp_id variant_id variant MarkerName MarkerID marker rs id",
    alleles="effect_allele/other_allele effect_allele/non_effect_allele tested_allele/other_allele ea/oa "
    "ea/nea a1/a2 a1/a0 allele1/allele0 allele1/allele2 alt/ref",
    z="z z_score z_stat z_value t t_stat t_value",
    beta="beta b effect slope log_or estimate",
    ratio="OR odds_ratio hazard_ratio",
    se="se standard_error StdErr std_error sebeta beta_se slope_se LOG(OR)_SE",
    p="p p_value pval",
    log_p="log10p neg_log10_p mlogp",
    n="n OBS_CT NMISS sample_size TotalSampleSize n_cases+n_controls",
    frequency="eaf effect_allele_frequency a1freq freq af",
)
FORMATS = (
    # --glm, by `plink2 --help glm`. A1 may be either of REF and ALT.
    Format(
        "PLINK 2",
        marks="ID A1 OBS_CT, ID A1 REF ALT TEST",
        variant="ID",
        alleles="A1/OMITTED A1/AX",
        z="T_STAT Z_STAT T_OR_F_STAT Z_OR_F_STAT",
        se="SE LOG(OR)_SE",
        log_p="NEG_LOG10_P LOG10_P",
        n="OBS_CT",
        frequency="A1_FREQ",
    ),
    # --linear, --logistic and --assoc, by the output of version 1.9.
    Format(
        "PLINK 1",
        marks="SNP NMISS STAT, SNP NMISS R2 T, SNP A1 F_A F_U",
        alleles="A1/A2",
        z="STAT T",
        chi_square="CHISQ",
        n="NMISS",
    ),
    # Step 2, by docs/options.md of rgcgithub/regenie.
    Format(
        "REGENIE",
        marks="GENPOS ID ALLELE0 ALLELE1",
        variant="ID",
        alleles="ALLELE1/ALLELE0",
        frequency="A1FREQ",
    ),
    # Step 2, by the examples in extdata/output of saigegit/SAIGE. Before version 1, `var` was `varT`.
    Format(
        "SAIGE",
        marks="AF_Allele2, AC_Allele2, Allele2 Tstat var, Allele2 Tstat varT",
        variant="rsid MarkerID SNPID",
        alleles="Allele2/Allele1",
        score="Tstat",
        p="p.value",
        n="N N_case+N_ctrl N.Cases+N.Controls",
        frequency="AF_Allele2",
    ),
    # By the output of version 2.4. BETA and SE go with P_BOLT_LMM_INF, and not with P_BOLT_LMM.
    Format(
        "BOLT-LMM",
        marks="SNP GENPOS ALLELE1 ALLELE0, P_BOLT_LMM_INF",
        alleles="ALLELE1/ALLELE0",
        p="P_BOLT_LMM_INF P_LINREG",
        frequency="A1FREQ",
    ),
    # By src/FastFAM.cpp of GCTA. Only a binary trait has the score.
    Format(
        "fastGWA",
        marks="SNP A1 A2 AF1",
        alleles="A1/A2",
        score="T",
        frequency="AF1",
    ),
    # -lm and -lmm, by the output of version 0.98. Only -lm writes the sample size.
    Format(
        "GEMMA",
        marks="rs ps allele1 allele0",
        variant="rs",
        alleles="allele1/allele0",
        p="p_wald p_score",
        n="n_obs",
        frequency="af",
    ),
    # By metal/Main.cpp of statgen/METAL. The default scheme writes z, and SCHEME STDERR an effect.
    Format(
        "METAL",
        marks="MarkerName Weight Zscore, MarkerName Effect StdErr",
        variant="MarkerName",
        alleles="Allele1/Allele2",
        z="Zscore",
        beta="Effect",
        se="StdErr",
        p="P-value",
        log_p="log(P)",
        n="N TotalSampleSize Weight",
        frequency="Freq1",
    ),
    # By version 1.1 of the GWAS Catalog's standard, EBISPOT/gwas-summary-statistics-standard.
    Format(
        "GWAS-SSF",
        marks="effect_allele other_allele standard_error",
        variant="rsid variant_id",
        alleles="effect_allele/other_allele",
        z="z-score",
        ratio="odds_ratio hazard_ratio",
        se="standard_error",
        p="p_value",
        log_p="neg_log_10_p_value",
        frequency="effect_allele_frequency",
    ),
)
# Raw scores outlive a change of format, as in the GWAS Catalog's copies. Their variances give them away.
_SCORES = {"Tstat": "var varT", "T": "SE_T"}
# The people who lack a genotype, as GEMMA and PLINK's --missing count them. NMISS counts those who have one.
_MISSING = re.compile(r"n[\W_]miss")


def _key(name: str) -> str:
    return "nmissing" if _MISSING.fullmatch(name.casefold()) else re.sub(r"[\W_]", "", name.casefold())


@dataclass
class Results(Table):
    """A table whose columns are found by name, whatever their case and punctuation."""

    def __post_init__(self) -> None:
        self._keys = list(map(_key, self.names))
        self.format = next((own for own in FORMATS if any(map(self.has, own.marks.split(",")))), Format())
        # The names that may stand for each statistic: the format's own, and then the usual ones.
        self.roles = Format._make(own + " " + usual for own, usual in zip(self.format, USUAL, strict=True))
        scores = [name for name, variances in _SCORES.items() if self.present(variances)]
        self.scores = self.present(" ".join([self.format.score, *scores]))

    def has(self, names: str) -> bool:
        """Whether the table has all of these."""
        return all(_key(name) in self._keys for name in names.split())

    def present(self, names: str) -> list[int]:
        """Return the columns that have one of these names, in the order of the names."""
        wanted = dict.fromkeys(map(_key, names.split()))
        return [j for key in wanted for j, own in enumerate(self._keys) if own == key]

    def under(self, names: str) -> list[str]:
        """Return the first of these columns, with "" for its gaps, or only gaps if there is none."""
        found = self.present(names)
        return ["" if is_gap(text) else text for text in self.texts(found[0])] if found else [""] * len(self)

    def find(self, names: str) -> int | None:
        """Return the first of these columns that is not a raw score and holds any values."""
        columns = [j for j in self.present(names) if j not in self.scores]
        found = next((j for j in columns if not all(map(is_gap, self.texts(j)))), None)
        if found is not None and self._keys.count(self._keys[found]) > 1:
            twins = [self.names[j] for j in self.present(self._keys[found])]
            raise InputError(f"{self.source}: the columns {some(twins)} mean the same. Keep one.")
        return found
