"""The options that say where the data are and how to read them."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mususie_ppl.cli.groups import flag, panel
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    from mususie_ppl.data.files.reading import Reading
    from mususie_ppl.data.tasks import Tasks

_input, _summary = panel("Input"), panel("Summary statistics")
# The options that are only for tables of rows.
_FOR_ROWS = ("task", "covariates", "transpose", "drop_missing", "fill_missing", "samples")
_FLAGS = {"id_column": "--id", "covariates": "--covariate", "standardize": "--no-standardize"}


@dataclass
class Files:
    """Where the data are, and how to read them."""

    files: Annotated[
        list[Path], typer.Argument(help="Tables as text, Excel or Parquet, or genotypes as .bed or VCF.")
    ]
    task: Annotated[str | None, _input("The column of task labels. Without it, each file is a task.")] = None
    id_column: Annotated[str | None, _input("A column of row names, which is not a variable.", "--id")] = None
    drop: Annotated[list[str] | None, _input("A column to leave out; repeat for more.")] = None
    covariates: Annotated[
        list[str] | None, _input("A column to adjust for; repeat for more.", "--covariate")
    ] = None
    transpose: Annotated[bool, _input("The variables are in rows.", "--transpose")] = False
    drop_missing: Annotated[bool, _input("Drop the rows with a missing value.", "--drop-missing")] = False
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

    def _reading(self) -> "Reading":
        from mususie_ppl.data.files.reading import Reading

        known = {option.name for option in fields(Reading)}
        return Reading(**{name: value for name, value in vars(self).items() if name in known})

    def _read_rows(self, **options: Any) -> "Tasks":
        from mususie_ppl.data.files.observations import read_tasks

        return read_tasks(self.files, self._reading(), adjust=self.adjust, **options)

    def _refuse_options_for_rows(self, cause: str, *others: str) -> None:
        for name in (*_FOR_ROWS, *others):
            if bool(getattr(self, name)) != bool(getattr(type(self), name)):
                option = _FLAGS.get(name, flag(name))
                raise InputError(f"{option} is for tables of rows, and {cause}. Leave out one of the two.")


@dataclass
class RegressionFiles(Files):
    """The data for selection: rows with a response, or summary statistics."""

    response: Annotated[str | None, _input("The response column. Summary statistics have none.")] = None
    standardize: Annotated[bool, _input("Scale the variables within each task.")] = True
    allow_absent: Annotated[bool, _input("Accept variables that some tasks lack.", "--allow-absent")] = False
    scale_response: Annotated[bool, _input("Scale each task's response.", "--scale-response")] = False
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

    def read(self) -> "Tasks":
        """Read the tasks. What was done on the way is in their `provenance`."""
        if self.ld:
            return self._read_summaries(self.ld)
        if self.n is not None or self.panel_size is not None:
            raise InputError("--n and --panel-size are for summary statistics, which also need --ld.")
        if self.response is None:
            raise InputError("Name the response with --response or, for summary statistics, give --ld.")
        options = {"scale_response": self.scale_response, "family": self.family}
        return self._read_rows(standardize=self.standardize, **options)

    def _read_summaries(self, ld: list[Path]) -> "Tasks":
        from mususie_ppl.data.files.gwas.studies import read_studies

        others = "drop", "response", "scale_response", "family", "standardize"
        self._refuse_options_for_rows("--ld makes these summary statistics", *others)
        n = _sizes("--n", self.n, len(self.files))
        panel_size = _sizes("--panel-size", self.panel_size, len(self.files))
        return read_studies(self.files, ld, n, self._reading(), panel_size=panel_size, adjust=self.adjust)


@dataclass
class GraphFiles(Files):
    """The data for graphs: rows, or covariance matrices."""

    covariance: Annotated[
        bool, _summary("Each file is a task's covariance or correlation matrix.", "--covariance")
    ] = False
    n: Annotated[str | None, _summary("The rows behind each matrix, separated by commas.", "--n")] = None

    def read(self, standardize: bool) -> "Tasks":
        """Read the tasks. What was done on the way is in their `provenance`."""
        from mususie_ppl.data.files.covariances import read_covariances

        if not self.covariance:
            if self.n is not None:
                raise InputError("--n is for covariance matrices, which also need --covariance.")
            return self._read_rows(standardize=standardize)
        self._refuse_options_for_rows("--covariance makes these covariance matrices", "id_column", "region")
        if self.n is None:
            raise InputError("--covariance needs --n, the rows behind each matrix, as in --n 200,150.")
        n = _sizes("--n", self.n, len(self.files))
        return read_covariances(self.files, n, self._reading(), standardize=standardize, adjust=self.adjust)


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
