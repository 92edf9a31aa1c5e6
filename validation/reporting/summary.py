"""Means, standard errors and comparisons with the paper."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from mususie_ppl.bench.runner.job import RESERVED
from validation.runner.study import Study

# +1 where more is better, and -1 where less is.
DIRECTION = {"sensitivity": 1, "precision": 1, "tp": 1, "n_wrong": -1, "fp": -1, "f_norm": -1}
SHORTFALL_Z = 3
# Identical values can leave a standard error that is only rounding.
NEGLIGIBLE_SE = 1e-12
# The figure that holds a method's whole answer, for a study to compare between methods. It has no mean.
WHOLE_ANSWER = "whole_answer"


def setting_columns(table: pd.DataFrame) -> list[str]:
    """In every table of a study, the setting's columns are those before ``method``."""
    return list(table.columns[: list(table.columns).index("method")])


def summarise(study: Study, replicates: pd.DataFrame) -> pd.DataFrame:
    """One row for each setting, method and metric.

    ``replicates`` counts those that succeeded, and the means are over them; ``failures`` counts the rest.
    A figure that is text becomes one metric for each of its values: the share of replicates that had it.
    """
    keys = [*setting_columns(replicates), "method"]
    figures = [column for column in replicates if column not in {*keys, *RESERVED, WHOLE_ANSWER}]
    rows = []
    for values, group in replicates.groupby(keys, sort=False):
        good = group[group["error"].isna()]
        head = {
            **dict(zip(keys, values, strict=True)),
            "replicates": len(good),
            "failures": len(group) - len(good),
            "warned": int(good["warned"].sum()),
            "median_seconds": good["seconds"].astype(float).median(),
        }
        metrics = {}
        for name in figures:
            column = good[name].dropna()
            if pd.api.types.is_numeric_dtype(column):
                metrics[name] = column
            else:
                seen = sorted(replicates[name].dropna().unique())
                metrics |= {f"{name}: {text}": (column == text).astype(float) for text in seen}
        found = [
            {"metric": name, "mean": column.mean(), "se": column.sem(), "median": column.median()}
            for name, column in metrics.items()
            if len(column)
        ]
        # A cell in which every replicate failed still gets a row.
        empty = {"metric": "", "mean": np.nan, "se": np.nan, "median": np.nan}
        rows += [head | row for row in found or [empty]]
    summary = pd.DataFrame(rows)
    return summary if study.quoted is None else _beside_paper(study, study.quoted, summary)


def _beside_paper(study: Study, quoted: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    settings = setting_columns(quoted)
    paper = quoted.rename(columns={"method": "quoted_as", "replicates": "paper_replicates"}).melt(
        [*settings, "quoted_as", "paper_replicates"], var_name="metric", value_name="paper_quoted"
    )
    names = {method.name: method.quoted_as or "" for method in study.methods}
    table = summary.assign(quoted_as=summary["method"].map(names)).merge(
        paper, on=[*settings, "quoted_as", "metric"], how="left"
    )
    se = table["se"].where(table["se"] > NEGLIGIBLE_SE)
    table["z"] = (table["mean"] - table["paper_quoted"]) / se
    # The paper's mean is noisy too. It gives no standard errors, so take its spread to be ours.
    table["z_both"] = table["z"] / np.sqrt(1 + table["replicates"] / table["paper_replicates"])
    return table.drop(columns=["quoted_as", "paper_replicates"])


def shortfalls(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows that are worse than the paper's figure by more than three of our standard errors."""
    worse = summary["z"] * summary["metric"].map(DIRECTION) < -SHORTFALL_Z
    shown = ["method", "metric", "replicates", "mean", "se", "paper_quoted", "z", "z_both"]
    table = summary.loc[worse, [*setting_columns(summary), *shown]]
    return table.assign(p_value=stats.t.sf(table["z_both"].abs(), table["replicates"] - 1))


def pooled_differences(summary: pd.DataFrame) -> pd.DataFrame:
    """Each method's distance from the paper, averaged over the settings that have a quoted figure.

    Settings have independent data, so this is precise even with two replicates in each.
    """
    rows = []
    for (method, metric), own in summary.dropna(subset="paper_quoted").groupby(
        ["method", "metric"], sort=False
    ):
        mean, paper = own["mean"].mean(), own["paper_quoted"].mean()
        se = np.sqrt((own["se"] ** 2).sum(skipna=False)) / len(own)
        z = (mean - paper) / se if se > NEGLIGIBLE_SE else np.nan
        head = {"method": method, "metric": metric, "settings": len(own)}
        rows.append(head | {"mean": mean, "se": se, "paper_quoted": paper, "z": z})
    return pd.DataFrame(rows)


def paired_differences(
    replicates: pd.DataFrame, metrics: Sequence[str], pairs: Sequence[tuple[str, str]]
) -> pd.DataFrame:
    """The mean of one method's metric minus another's, over the data sets on which both succeeded."""
    settings = setting_columns(replicates)
    good = replicates[replicates["error"].isna()].set_index([*settings, "replicate"])
    rows = []
    for first, second in pairs:
        for metric in (metric for metric in metrics if metric in good):
            one, other = (good.loc[good["method"] == name, metric] for name in (first, second))
            difference = (one - other.reindex(one.index)).dropna()
            for values, group in difference.reset_index().groupby(settings, sort=False):
                head = dict(zip(settings, values, strict=True)) | {"method": first, "minus": second}
                figures = {"pairs": len(group), "mean": group[metric].mean(), "se": group[metric].sem()}
                rows.append(head | {"metric": metric} | figures)
    return pd.DataFrame(rows)
