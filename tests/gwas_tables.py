"""Each program's real header, over rows of our own."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from mususie_ppl.data.files.gwas.studies import read_studies
from mususie_ppl.data.files.reading import Reading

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


def read(*tables, ld=LD, names=NAMES, n=N, digits="%.6g", **options):
    files = [Path(f"study{k}.txt") for k in range(len(tables))]
    for path, own in zip(files, tables, strict=True):
        own.to_csv(path, sep="\t", index=False, float_format=digits, na_rep="NA")
    pd.DataFrame(ld, names, names).to_csv("locus.ld", header=bool(names), index=False)
    return read_studies(files, [Path("locus.ld")], n, Reading(**options), adjust=False)


def z_of(data, k=0):
    r = data.design.xty[k, : len(data.variables)] / (data.n[k] - 1)
    return r * np.sqrt((data.n[k] - 2) / (1 - r**2))
