"""A study's finished replicates, in one SQLite file.

Each result is its own transaction, so a killed run leaves whole results only. Results are filed under their
setting's values, so those of one setting can never be taken for another's.
"""

import json
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import pandas as pd

from mususie_ppl.bench.runner.definition import definition
from mususie_ppl.bench.runner.job import Job, Outcome
from mususie_ppl.bench.runner.study import Method, Study, setting_key
from mususie_ppl.errors import InputError

SCHEMA = """
CREATE TABLE IF NOT EXISTS definitions (method TEXT PRIMARY KEY, definition TEXT);
CREATE TABLE IF NOT EXISTS results (
    setting TEXT, method TEXT, replicate INTEGER,
    figures TEXT, seconds REAL, warned INTEGER, error TEXT, command TEXT,
    PRIMARY KEY (setting, method, replicate)
);
"""


class Store:
    """The results of ``study``, in ``directory`` or, with None, in memory. Use it in a ``with`` block."""

    def __init__(self, study: Study, directory: Path | str | None) -> None:
        self.study = study
        self.path = None if directory is None else Path(directory) / f"{study.name}.sqlite"
        try:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self.path or ":memory:", timeout=60)
            self._database.executescript(SCHEMA)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot keep results in {self.path}: {error}.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def stale(self) -> dict[str, str]:
        """Return the methods whose results came from other data, code or options, and what changed."""
        query = "SELECT method, definition FROM definitions WHERE method IN (SELECT method FROM results)"
        stored = {name: json.loads(text) for name, text in self._database.execute(query)}
        return {
            method.name: part
            for method in self.study.methods
            if method.name in stored
            for part, value in definition(self.study, method).items()
            if stored[method.name].get(part, "") != value
        }

    def check(self) -> None:
        """Refuse stale results."""
        if changed := self.stale():
            causes = ", ".join(f"{name} (its {part} changed)" for name, part in changed.items())
            raise InputError(
                f"{self.path} holds results that cannot be mixed with new ones: {causes}. Replace them "
                f"with --discard --methods {' '.join(changed)}, or use another directory with --runs."
            )

    def register(self, methods: Sequence[Method]) -> None:
        """Record the definitions of methods that are about to run."""
        if self.path is None:  # No later run will ask, and a definition takes a second to work out.
            return
        self.check()
        rows = [(method.name, json.dumps(definition(self.study, method))) for method in methods]
        with self._database:
            self._database.executemany("REPLACE INTO definitions VALUES (?, ?)", rows)

    def discard(self, methods: Sequence[Method]) -> None:
        """Delete some methods' results."""
        with self._database:
            self._database.executemany("DELETE FROM results WHERE method = ?", [(m.name,) for m in methods])

    def missing(self, jobs: Sequence[Job], retry_failed: bool) -> list[Job]:
        """The jobs that have no result yet."""
        query = "SELECT setting, method, replicate FROM results WHERE error IS NULL OR NOT ?"
        done = set(self._database.execute(query, (retry_failed,)))
        return [job for job in jobs if _key(job) not in done]

    def add(self, job: Job, outcome: Outcome, command: str) -> None:
        """Store a job's outcome, in place of any earlier one."""
        figures = json.dumps(outcome.figures)
        row = (*_key(job), figures, outcome.seconds, outcome.warned, outcome.error, command)
        with self._database:
            self._database.execute("REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def finished(self, method: Method) -> int:
        """Count a method's stored results in the study's settings, without its failures."""
        query = "SELECT setting FROM results WHERE method = ? AND error IS NULL"
        settings = set(map(setting_key, self.study.settings))
        return sum(key in settings for (key,) in self._database.execute(query, (method.name,)))

    def commands(self) -> list[str]:
        """The commands that produced the stored results, earliest first."""
        query = "SELECT command FROM results WHERE command != '' GROUP BY command ORDER BY min(rowid)"
        return [command for (command,) in self._database.execute(query)]

    def replicates(self) -> pd.DataFrame:
        """One row for each stored result of the study's settings and methods, in the study's order."""
        settings = {setting_key(setting): position for position, setting in enumerate(self.study.settings)}
        methods = {method.name: position for position, method in enumerate(self.study.methods)}
        query = "SELECT setting, method, replicate, figures, seconds, warned, error FROM results"
        rows = [row for row in self._database.execute(query) if row[0] in settings and row[1] in methods]
        rows.sort(key=lambda row: (methods[row[1]], settings[row[0]], row[2]))
        return pd.DataFrame(
            {
                **self.study.settings[settings[key]],
                "method": method,
                "replicate": replicate,
                "seconds": seconds,
                "warned": bool(warned),
                "error": error,
                **json.loads(figures),
            }
            for key, method, replicate, figures, seconds, warned, error in rows
        )


def _key(job: Job) -> tuple[str, str, int]:
    return setting_key(job.setting), job.method.name, job.replicate
