"""The options that say where the data are and how to read them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mususie_ppl.cli.groups import panel
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    from mususie_ppl.data.files.reading import Reading
    from mususie_ppl.data.tasks import Tasks

_input, _summary = panel("Input"), panel("Summary statistics")
# The fields of `Files` that apply to summary statistics too, and to covariance matrices.
_FOR_SUMMARIES = ("id_column", "missing", "sheet", "encoding", "decimal", "region")
_FOR_COVARIANCES = ("drop", "missing", "sheet", "encoding", "decimal")


@dataclass
class Files:
    """Where the data are, and how to read them."""

    files: Annotated[
        list[Path], typer.Argument(help="Tables as text, Excel or Parquet, or genotypes as .bed or VCF.")
    ]
    task: Annotated[str | None, _input("The column of task labels. Without it, each file is a task.")] = None
    id_column: Annotated[str | None, _input("A column of row names, which is not a variable.", "--id")] = None
    drop: Annotated[list[str] | None, _input("A column to leave out; repeat for more.")] = None
    covariate: Annotated[list[str] | None, _input("A column to adjust for; repeat for more.")] = None
    transpose: Annotated[bool, _input("The variables are in rows.", "--transpose")] = False
    drop_missing: Annotated[bool, _input("Drop the rows that have a missing value.", "--drop-missing")] = (
        False
    )
    sheet: Annotated[str | None, _input("The Excel sheet to read.")] = None
    encoding: Annotated[str | None, _input("The encoding of text that is not Unicode, such as cp1252.")] = (
        None
    )
    decimal: Annotated[str | None, _input("The decimal mark, where it cannot be told.")] = None
    missing: Annotated[
        list[str] | None, _input("A code for a missing value, such as -999; repeat for more.")
    ] = None
    fill_missing: Annotated[
        bool, _input("Fill missing predictors with the task's mean.", "--fill-missing")
    ] = False
    samples: Annotated[
        Path | None, _input("A sample sheet, joined by identifier. --task and the like may name its columns.")
    ] = None
    adjust: Annotated[
        bool, _input("Allow for what the data clearly call for, such as outliers or repeated visits.")
    ] = True
    region: Annotated[str | None, _input("The variants to read, as in 6:29000000-34000000.")] = None

    def read(self, response: str | None, standardize: bool, **others: Any) -> "Tasks":
        """Read the tasks. What was done on the way is in their `provenance`.

        `others` are the remaining fields of `Regression`. Without any, the tasks may lack a response.
        """
        from mususie_ppl.data.files.incomplete import Gaps
        from mususie_ppl.data.files.observations import read_tasks
        from mususie_ppl.data.files.roles import Named

        wanted = Regression(response, standardize, **others)
        if wanted.ld:
            return self._read_summaries(wanted)
        if wanted.n is not None or wanted.panel_size is not None:
            raise InputError("--n and --panel-size are for summary statistics, which also need --ld.")
        if others and response is None:
            raise InputError(
                "Name the response column with --response or, for summary statistics, give --ld."
            )
        return read_tasks(
            self.files,
            self.samples,
            Named(self.task, response, tuple(self.covariate or ()), self.id_column, tuple(self.drop or ())),
            self.transpose,
            Gaps(self.drop_missing, self.fill_missing, wanted.allow_absent),
            self._reading(),
            standardize=standardize,
            scale_response=wanted.scale_response,
            family=wanted.family,
            adjust=self.adjust,
        )

    def read_nodes(self, standardize: bool, matrices: "Matrices") -> "Tasks":
        """Read the tasks of a DAG, from rows or from covariance matrices."""
        from mususie_ppl.data.files.covariances import read_covariances

        if not matrices.covariance:
            if matrices.n is not None:
                raise InputError("--n is for covariance matrices, which also need --covariance.")
            return self.read(None, standardize)
        self._refuse_options_for_rows(_FOR_COVARIANCES, "--covariance makes these covariance matrices")
        if matrices.n is None:
            raise InputError("--covariance needs --n, the rows behind each matrix, as in --n 200,150.")
        sizes = _sizes("--n", matrices.n, len(self.files))
        return read_covariances(self.files, sizes, standardize, self.drop or (), self._reading(), self.adjust)

    def _reading(self) -> "Reading":
        from mususie_ppl.data.files.reading import Reading
        from mususie_ppl.data.missing import read_codes

        return Reading(self.sheet, self.encoding, self.decimal, read_codes(self.missing), self.region)

    def _refuse_options_for_rows(self, allowed: tuple[str, ...], cause: str, **others: Any) -> None:
        given = [name for name, value in (vars(self) | others).items() if value]
        if refused := [name for name in given if name not in ("files", "adjust", *allowed)]:
            flag = refused[0].removesuffix("_column").replace("_", "-")
            raise InputError(f"--{flag} is for tables of rows, and {cause}. Leave out one of the two.")

    def _read_summaries(self, wanted: "Regression") -> "Tasks":
        from mususie_ppl.data.files.gwas.studies import read_studies

        self._refuse_options_for_rows(
            _FOR_SUMMARIES,
            "--ld makes these summary statistics",
            response=wanted.response,
            scale_response=wanted.scale_response,
            family=wanted.family,
            no_standardize=not wanted.standardize,
        )
        return read_studies(
            self.files,
            wanted.ld or [],
            _sizes("--n", wanted.n, len(self.files)),
            self._reading(),
            panel_size=_sizes("--panel-size", wanted.panel_size, len(self.files)),
            allow_absent=wanted.allow_absent,
            id_column=self.id_column,
            adjust=self.adjust,
        )


def _sizes(option: str, text: str | None, files: int) -> Any:
    """Read "500", "489,639" or "EUR=489,AFR=639". A panel's size may be "none"."""
    if text is None:
        return None
    entries = [[word.strip() for word in entry.rpartition("=")[::2]] for entry in text.split(",")]
    names = [name for name, _ in entries if name]
    try:
        sizes = [None if size.lower() == "none" else float(size) for _, size in entries]
    except ValueError:
        sizes = []
    is_grouped = any(size.startswith("0") for _, size in entries)  # As in 50,000.
    if is_grouped or len(sizes) not in (1, files) or len(set(names)) not in (0, len(sizes)):
        raise InputError(
            f"{option} is {text!r}; give one number, or one for each file, as in 489,639 or "
            "EUR=489,AFR=639, with no commas inside a number."
        )
    return dict(zip(names, sizes, strict=True)) if names else sizes * (files // len(sizes))


@dataclass
class Regression:
    """What selection needs besides the files."""

    response: Annotated[str | None, _input("The response column. Summary statistics have none.")] = None
    standardize: Annotated[bool, _input("Scale the variables within each task.")] = True
    allow_absent: Annotated[bool, _input("Accept variables that some tasks lack.", "--allow-absent")] = False
    scale_response: Annotated[bool, _input("Scale the response within each task.", "--scale-response")] = (
        False
    )
    family: Annotated[
        str | None, _input("gaussian, binomial or negative_binomial. By default read from the response.")
    ] = None
    ld: Annotated[
        list[Path] | None,
        _summary("An LD matrix, once for each file or once for all. The files then hold z, or beta and se."),
    ] = None
    n: Annotated[
        str | None,
        _summary("Sample sizes, separated by commas. By default the files' column of them.", "--n"),
    ] = None
    panel_size: Annotated[
        str | None, _summary("The people in the reference panel that the LD comes from.")
    ] = None


@dataclass
class Matrices:
    """What the commands for graphs need to read covariance matrices in place of rows."""

    covariance: Annotated[
        bool, _summary("Each file is a task's covariance or correlation matrix.", "--covariance")
    ] = False
    n: Annotated[str | None, _summary("The rows behind each matrix, separated by commas.", "--n")] = None
