"""Finished jobs, in one SQLite file.

Each result is its own transaction, so a killed run leaves whole results only. Results are filed under their
setting's values, so those of one setting can never be taken for another's.
"""

import json
import logging
import sqlite3
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Self

import pandas as pd

from mususie_ppl.bench.runner.executors import outcomes
from mususie_ppl.bench.runner.job import Job, Setting, setting_key
from mususie_ppl.bench.runner.versions import code_digest
from mususie_ppl.errors import InputError, printable

# Often enough to show that a study is alive, and seldom enough for a log of several days.
_SECONDS_BETWEEN_REPORTS = 20
SCHEMA = """
CREATE TABLE IF NOT EXISTS definitions (method TEXT PRIMARY KEY, definition TEXT);
CREATE TABLE IF NOT EXISTS results (
    setting TEXT, method TEXT, replicate INTEGER,
    figures TEXT, seconds REAL, warned INTEGER, error TEXT, command TEXT,
    PRIMARY KEY (setting, method, replicate)
);
"""
# By name, the parts that must stay the same for a method's stored results to stand: texts, code or options.
Definition = Mapping[str, object]

log = logging.getLogger(__name__)


class Store:
    """The results in `directory`/`name`.sqlite or, with no directory, in memory. Use it under ``with``."""

    def __init__(
        self, name: str, directory: Path | str | None, definitions: Mapping[str, Definition]
    ) -> None:
        self.name, self.definitions = name, definitions
        self.path = None if directory is None else Path(directory) / f"{name}.sqlite"
        try:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self.path or ":memory:", timeout=60)
            for (table,) in self._database.execute("SELECT sql FROM sqlite_master WHERE type = 'table'"):
                if table.removeprefix("CREATE TABLE") not in SCHEMA:
                    raise sqlite3.DatabaseError("it is a database of another kind")
            self._database.executescript(SCHEMA)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot keep results in {self.path}: {error}.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def _digests(self, method: str) -> dict[str, str]:
        parts = self.definitions[method].items()
        return {part: value if isinstance(value, str) else code_digest(value) for part, value in parts}

    def stale(self) -> dict[str, str]:
        """Return the methods whose results came from another definition, and the part that changed."""
        query = "SELECT method, definition FROM definitions WHERE method IN (SELECT method FROM results)"
        stored = {method: json.loads(text) for method, text in self._database.execute(query)}
        return {
            method: part
            for method in self.definitions
            if method in stored
            for part, digest in self._digests(method).items()
            if stored[method].get(part, "") != digest
        }

    def discard(self, methods: Iterable[str]) -> None:
        """Delete some methods' results."""
        with self._database:
            self._database.executemany("DELETE FROM results WHERE method = ?", [(name,) for name in methods])

    def missing(self, jobs: Sequence[Job], retry_failed: bool) -> list[Job]:
        """The jobs that have no result yet."""
        query = "SELECT setting, method, replicate FROM results WHERE error IS NULL OR NOT ?"
        done = set(self._database.execute(query, (retry_failed,)))
        return [job for job in jobs if job.key not in done]

    def complete(self, jobs: Sequence[Job], workers: int, scheduler: str | None, command: str = "") -> None:
        """Run jobs, and store each result as it comes. Stale results of their methods must be gone."""
        if not jobs:
            return
        # In memory no later run will ask, and a definition takes a second to work out.
        for method in {job.method for job in jobs} if self.path else ():
            self._replace("definitions", method, json.dumps(self._digests(method)))
        start = reported = time.monotonic()
        with closing(outcomes(jobs, workers, scheduler)) as finishing:
            for count, (job, own) in enumerate(finishing, 1):
                figures = json.dumps(own.figures)
                self._replace("results", *job.key, figures, own.seconds, own.warned, own.error, command)
                if own.error:
                    where = f"{job.method}, replicate {job.replicate} of {dict(job.setting)}"
                    log.warning(printable(f"{self.name}: {where} failed: {own.error.splitlines()[-1]}"))
                if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS or count == len(jobs):
                    reported = time.monotonic()
                    log.info("%s: %d of %d done in %.0f s", self.name, count, len(jobs), reported - start)

    def _replace(self, table: str, *row: object) -> None:
        with self._database:
            self._database.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def commands(self) -> list[str]:
        """The commands that produced the stored results, earliest first."""
        query = "SELECT command FROM results WHERE command != '' GROUP BY command ORDER BY min(rowid)"
        return [command for (command,) in self._database.execute(query)]

    def replicates(self, settings: Sequence[Setting]) -> pd.DataFrame:
        """One row for each stored result of these settings and of the defined methods, in their order."""
        methods = list(self.definitions)
        place = {setting_key(setting): position for position, setting in enumerate(settings)}
        query = "SELECT setting, method, replicate, figures, seconds, warned, error FROM results"
        rows = [row for row in self._database.execute(query) if row[0] in place and row[1] in methods]
        rows.sort(key=lambda row: (methods.index(row[1]), place[row[0]], row[2]))
        return pd.DataFrame(
            {
                **settings[place[key]],
                "method": method,
                "replicate": replicate,
                "seconds": seconds,
                "warned": bool(warned),
                "error": error,
                **json.loads(figures),
            }
            for key, method, replicate, figures, seconds, warned, error in rows
        )
