"""The command that compiles the engines ahead."""

from typing import Annotated

import typer

from mususie_ppl.cli.app import command
from mususie_ppl.cli.output import console


@command("compile")
def compile(
    cores: Annotated[int | None, typer.Option(help="How many engines to compile at once.")] = None,
) -> None:
    """Compile every engine now, for a container or a cluster. NUMBA_CACHE_DIR says where they are kept."""
    from mususie_ppl.warm_up import ENGINES, compile_engines

    console().print("Compiling the engines that are not in the cache. Each takes up to half a minute.")
    for name, seconds in compile_engines(list(ENGINES), cores):
        console().print(f"{name}: ready after {seconds:.0f} s")
