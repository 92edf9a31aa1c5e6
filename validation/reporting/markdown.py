"""A study's tables as a Markdown page."""

from collections.abc import Mapping, Sequence

import pandas as pd

from validation.reporting.summary import SHORTFALL_Z, pooled_differences, setting_columns, shortfalls
from validation.runner.study import Study

LEGEND = (
    "A cell is the mean ± its standard error over the replicates that succeeded. `warned` counts replicates "
    "in which an engine gave a warning, and `seconds` is the method's median time on one core."
)
PAPER_LEGEND = (
    'Columns marked "quoted" are from Li and Zhou, "Bayesian Multi-task Variable Selection with an '
    'Application to Differential DAG Analysis", and were not computed here. z is our mean minus the '
    "paper's, over our standard error; with few replicates it is often large by chance."
)


def page(
    study: Study,
    summary: pd.DataFrame,
    extra_tables: Mapping[str, tuple[str, pd.DataFrame]],
    commands: Sequence[str],
) -> str:
    """The description, the commands, the counts, the comparisons, and a table for each method."""
    parts = [f"# Study `{study.name}`", study.description]
    if commands:
        parts += ["Made by:", "\n".join(["```", *commands, "```"])]
    parts.append(LEGEND if study.quoted is None else f"{LEGEND} {PAPER_LEGEND}")
    parts += [
        f"![Plot of the {study.name} study]({study.name}.png)",
        "## Counts",
        table(_counts(study, summary)),
    ]
    if study.quoted is not None and not (pooled := pooled_differences(summary)).empty:
        parts += ["## Against the paper", "Means over the settings in which each method ran.", table(pooled)]
    for name, (caption, extra) in extra_tables.items():
        parts += [f"## {name.replace('_', ' ').capitalize()}", caption, table(extra)]
    if study.quoted is not None and not (worse := shortfalls(summary)).empty:
        caption = (
            f"Worse than the paper by more than {SHORTFALL_Z} standard errors. `z_both` also allows for the "
            "noise in the paper's mean, taking its spread over replicates to be ours, and `p_value` is its "
            "one-sided t test, not adjusted for the number of comparisons."
        )
        parts += ["## Shortfalls", caption, table(worse)]
    for method in study.methods:
        if not (rows := summary[summary["method"] == method.name]).empty:
            parts += [f"## Method `{method.name}`", method.description, table(_side_by_side(rows))]
    return "\n\n".join(part for part in parts if part) + "\n"


def table(frame: pd.DataFrame) -> str:
    header = [str(column).replace("paper_quoted", "paper (quoted)") for column in frame]
    body = [[_text(value) for value in row] for row in frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])


def _counts(study: Study, summary: pd.DataFrame) -> pd.DataFrame:
    cells = summary.drop_duplicates([*setting_columns(summary), "method"])
    rows = []
    for method in study.methods:
        own = cells[cells["method"] == method.name]
        least, most = (own["replicates"].min(), own["replicates"].max()) if len(own) else (0, 0)
        rows.append(
            {
                "method": method.name,
                "settings": f"{len(own)} of {len(study.settings)}",
                "replicates per setting": str(most) if least == most else f"{least} to {most}",
                "failures": own["failures"].sum(),
            }
        )
    return pd.DataFrame(rows)


def _side_by_side(summary: pd.DataFrame) -> pd.DataFrame:
    """One method's summary, with a row for each setting."""
    settings = setting_columns(summary)
    rows = []
    for _, group in summary.groupby(settings, sort=False):
        entries = group.to_dict("records")
        row = {name: entries[0][name] for name in [*settings, "replicates", "failures", "warned"]}
        row["seconds"] = float(f"{entries[0]['median_seconds']:.2g}")
        for entry in (entry for entry in entries if entry["metric"]):
            metric, mean, se = entry["metric"], entry["mean"], entry["se"]
            row[metric] = _text(mean) if pd.isna(se) else f"{_text(mean)} ± {_text(float(f'{se:.2g}'))}"
            if pd.notna(entry.get("paper_quoted")):
                row[f"{metric}, paper (quoted)"] = f"{entry['paper_quoted']:g}"
                row[f"{metric}, z"] = "" if pd.isna(entry["z"]) else f"{entry['z']:+.1f}"
        rows.append(row)
    return pd.DataFrame(rows)


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{float(f'{value:.4g}'):g}"
    return str(value)
