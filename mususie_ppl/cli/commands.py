"""Every command, in the order of --help. Engines are imported when one runs, so that --help is instant."""

from importlib import import_module

from mususie_ppl.cli.app import app

for _module in ("selection", "networks", "judging", "simulating", "compiling"):
    import_module(f"mususie_ppl.cli.{_module}")

__all__ = ["app"]
