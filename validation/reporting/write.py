"""Writes a study's tables and plot from its stored replicates."""

from pathlib import Path

from mususie_ppl.bench.runner.store import Store
from mususie_ppl.bench.runner.study import Study
from mususie_ppl.errors import InputError
from validation.reporting.markdown import page
from validation.reporting.plots import by_setting
from validation.reporting.summary import summarise


def write_results(study: Study, runs: Path | str, out: Path | str) -> int:
    """Write NAME.md, NAME.csv, NAME.png and any further tables to ``out``. Returns the number of failures."""
    with Store(study, runs) as store:
        store.check()
        replicates, commands = store.replicates(), store.commands()
    if replicates.empty:
        raise InputError(f"{store.path} holds no results. Run the study first, with the same --size.")
    summary = summarise(study, replicates)
    extra = study.extra_tables(replicates, summary) if study.extra_tables else {}
    extra = {name: (caption, table) for name, (caption, table) in extra.items() if not table.empty}

    out = Path(out)
    out.mkdir(parents=True, exist_ok=True)
    tables = {study.name: summary} | {f"{study.name}_{name}": table for name, (_, table) in extra.items()}
    for name, table in tables.items():
        table.to_csv(out / f"{name}.csv", index=False, float_format="%.6g")
    (out / f"{study.name}.md").write_text(page(study, summary, extra, commands), encoding="utf-8")
    if summary["mean"].notna().any():
        (study.plot or by_setting)(summary).savefig(out / f"{study.name}.png", dpi=80)
    return int(replicates["error"].notna().sum())
