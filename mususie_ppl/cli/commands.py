"""The Typer application. Engines are imported when a command runs, so that --help is instant."""

from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mususie_ppl.cli import judging, networks, preparing, selection
from mususie_ppl.cli.groups import expand_groups
from mususie_ppl.errors import InputError
from mususie_ppl.version import __version__

# The commands, in the order of --help, each with its example.
_EXAMPLES: dict[Callable[..., None], str] = {
    selection.demo: "demo --out demo",
    selection.fit: "fit data.csv --task tissue --response y --out results",
    selection.sample: "sample EUR.gwas AFR.gwas --ld EUR.ld --ld AFR.ld --n 489,639 --out results",
    selection.validate: "validate data.csv --task tissue --response y --seed 1 --out results",
    networks.dags: "dags genes.csv --task group --control healthy --at-least 0.1 --out networks",
    networks.validate_dags: "validate-dags genes.csv --task group --seed 1 --out networks",
    judging.compare: "compare mine.csv results/result.nc",
    judging.benchmark: "benchmark --add mine.py:screen --engine ep --out scores",
    judging.race: "race data.csv --task tissue --response y --out race",
    preparing.simulate: "simulate --out study.csv --variables 100 --seed 1",
    preparing.compile: "compile",
}


class Command(TyperCommand):
    """A command that refuses an option that is given twice, where Typer would keep the last in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for option, count in given.items():
            if count > 1 and not option.multiple:
                flags = " or ".join([*option.opts, *option.secondary_opts])
                raise InputError(f"{flags} is given {count} times, and takes only one value. Give it once.")
        return super().parse_args(ctx, args)


app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _function, _example in _EXAMPLES.items():
    app.command(cls=Command, epilog=f"Example: mususie {_example}")(expand_groups(_function))


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Which variables act in which of K related data sets, and how far to trust the variational answer."""
