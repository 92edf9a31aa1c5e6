"""Writes a study's tables and plot from its stored replicates."""

import io
from pathlib import Path

from mususie_ppl.errors import InputError
from mususie_ppl.report.writing import FileSet, write_atomically
from validation.reporting.markdown import page
from validation.reporting.plots import by_setting
from validation.reporting.summary import summarise
from validation.runner.run import refuse_stale
from validation.runner.study import Study

COMMITTED = Path(__file__).resolve().parents[1] / "results"


def write_results(study: Study, runs: Path | str, out: Path | str) -> int:
    """Write NAME.md, NAME.csv, NAME.png and any further tables to ``out``. Returns the number of failures."""
    with study.store(runs) as store:
        refuse_stale(store)
        replicates, commands = store.replicates(study.settings), store.commands()
    if replicates.empty:
        raise InputError(f"{store.path} holds no results. Run the study first, with the same --size.")
    summary = summarise(study, replicates)
    extra = study.extra_tables(replicates, summary) if study.extra_tables else {}
    extra = {name: (caption, table) for name, (caption, table) in extra.items() if not table.empty}

    tables = {study.name: summary} | {f"{study.name}_{name}": table for name, (_, table) in extra.items()}
    files = {f"{name}.csv": t.to_csv(index=False, float_format="%.6g").encode() for name, t in tables.items()}
    files[f"{study.name}.md"] = page(study, summary, extra, commands).encode()
    if summary["mean"].notna().any():
        (study.plot or by_setting)(summary).savefig(picture := io.BytesIO(), format="png", dpi=80)
        files[f"{study.name}.png"] = picture.getvalue()
    if Path(out).resolve() == COMMITTED:  # Those are ours, and Git keeps their earlier versions.
        for name, content in files.items():
            write_atomically(COMMITTED / name, content, overwrite=True)
    else:
        FileSet(Path(out), f"{study.name}.md", overwrite=True).write(files)
    return int(replicates["error"].notna().sum())
