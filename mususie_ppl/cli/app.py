"""The Typer application, on which each command registers itself."""

from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mususie_ppl.cli.groups import expand_groups
from mususie_ppl.errors import InputError
from mususie_ppl.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

Tolerance = Annotated[float, typer.Option(help="The difference in a probability that counts.")]


class Command(TyperCommand):
    """A command that refuses an option that is given twice, where Typer would keep the last in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for option, count in given.items():
            if count > 1 and not option.multiple:
                flags = " or ".join([*option.opts, *option.secondary_opts])
                raise InputError(f"{flags} is given {count} times, and takes only one value. Give it once.")
        return super().parse_args(ctx, args)


def command(example: str) -> Callable[[Callable[..., None]], Any]:
    """Register a command, with its groups of options expanded and an example under its help."""
    return lambda function: app.command(cls=Command, epilog=f"Example: mususie {example}")(
        expand_groups(function)
    )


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
