"""The command line of the studies."""

import argparse
import logging
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from mususie_ppl.bench.adding import load_functions
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.threads import core_count
from validation.arguments import strict_parser
from validation.reporting.write import write_results
from validation.runner.run import run
from validation.runner.study import SIZES, Study
from validation.studies import FROM_OVARIAN, SIMULATED

HERE = Path(__file__).parent
NAMES = [*SIMULATED, *FROM_OVARIAN]

log = logging.getLogger("validation")


def main(argv: Sequence[str]) -> int:
    """Returns 0, or 1 if a stored replicate failed, 2 for bad input and 130 if interrupted."""
    arguments = _parser().parse_args(argv)
    for logger in (log, logging.getLogger("mususie_ppl.bench")):
        logger.handlers = [logging.StreamHandler(sys.stderr)]
        logger.setLevel(logging.INFO)
        logger.propagate = False
    try:
        failures = sum(_run_and_write(study, arguments) for study in _studies(arguments))
    except InputError as error:
        log.error("Error: %s", error)
        return 2
    except KeyboardInterrupt:
        log.error("Stopped. Finished replicates are stored: run again, without --discard, to resume.")
        return 130
    if failures:
        log.error("Failed replicates: %d. The tables count them; --retry-failed runs them again.", failures)
    return 1 if failures else 0


def _parser() -> argparse.ArgumentParser:
    parser = strict_parser("python -m validation", "Run studies, and write their tables and plots.")
    add = parser.add_argument
    add("studies", nargs="+", choices=[*NAMES, "all"], metavar="STUDY", help=f"{', '.join(NAMES)} or all")
    add("--size", choices=SIZES, default="small", help="which replicate counts to use (default: small)")
    add("--methods", nargs="+", metavar="NAME", help="run only these; the tables show all that are stored")
    add("--replicates", type=int, metavar="N", help="this many replicates, in place of the size's counts")
    add("--add", action="append", default=[], metavar="FILE.py:FUNCTION", help="add a method of your own")
    add("--ovarian", type=Path, metavar="PATH", help="the ovarian data, as CSV")
    add(
        "--out", type=Path, metavar="DIR", help="tables (default: validation/results; small: beside its runs)"
    )
    add("--runs", type=Path, metavar="DIR", help="replicates (default: validation/runs/small or /full)")
    add("--retry-failed", action="store_true", help="run failed replicates again")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    where("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler")
    stored = parser.add_mutually_exclusive_group().add_argument
    stored("--discard", action="store_true", help="first delete the chosen methods' stored replicates")
    stored("--tables-only", action="store_true", help="run nothing; rebuild the tables from what is stored")
    return parser


def _studies(arguments: argparse.Namespace) -> list[Study]:
    """The chosen studies, checked before any of them starts."""
    names = NAMES if "all" in arguments.studies else list(dict.fromkeys(arguments.studies))
    studies = [SIMULATED[name] for name in names if name in SIMULATED]
    for name in (name for name in names if name in FROM_OVARIAN):
        if arguments.ovarian:
            studies.append(FROM_OVARIAN[name](arguments.ovarian))
        elif name in arguments.studies:
            raise InputError(
                "The ovarian data do not come with this package. Give their path with --ovarian."
            )
        else:
            log.info("%s: left out, since --ovarian is not given", name)

    if arguments.add and len(studies) > 1:
        raise InputError("A method is written for one study's data, so --add needs exactly one study.")
    for function, name in load_functions(arguments.add):
        studies = [studies[0].with_method(function, name)]

    if arguments.methods is None:
        return studies
    known = list(dict.fromkeys(method.name for study in studies for method in study.methods))
    if unknown := [name for name in arguments.methods if name not in known]:
        raise InputError(f"There is no method {unknown[0]}. Choose from: {', '.join(known)}.")
    return [study for study in studies if any(method.name in arguments.methods for method in study.methods)]


def _run_and_write(study: Study, arguments: argparse.Namespace) -> int:
    small = arguments.size == "small"
    runs = arguments.runs or HERE / "runs" / ("small" if small else "full")
    out = arguments.out or (runs if small else HERE / "results")
    methods = arguments.methods and [m.name for m in study.methods if m.name in arguments.methods]
    if not arguments.tables_only:
        run(
            study,
            runs,
            size=arguments.size,
            methods=methods,
            replicates=arguments.replicates,
            workers=core_count(None) if arguments.workers is None else arguments.workers,
            scheduler=arguments.scheduler,
            retry_failed=arguments.retry_failed,
            discard=arguments.discard,
            command=_portable_command(study, methods, arguments),
        )
    failures = write_results(study, runs, out)
    log.info("%s: wrote %s", study.name, out / f"{study.name}.md")
    return failures


def _portable_command(study: Study, methods: list[str] | None, arguments: argparse.Namespace) -> str:
    """The options that decide a study's results, with no path or address of this machine."""
    words = ["python", "-m", "validation", study.name, "--size", arguments.size]
    for reference in arguments.add:
        words += ["--add", Path(reference).name]
    if methods:
        words += ["--methods", *methods]
    if arguments.replicates:
        words += ["--replicates", str(arguments.replicates)]
    if study.name in FROM_OVARIAN:
        words += ["--ovarian", arguments.ovarian.name]
    return shlex.join(words)
