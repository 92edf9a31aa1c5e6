"""The parser of the commands in this folder."""

import argparse
from typing import Any


class _Once(argparse.Action):
    """Store an option's value, and refuse a second, where argparse would keep the last in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if getattr(namespace, self.dest) is not self.default:
            parser.error(f"{option_string} is given twice; give it once")
        setattr(namespace, self.dest, values)


def strict_parser(prog: str, description: str | None) -> argparse.ArgumentParser:
    """Return a parser in which an option that takes one value may be given only once."""
    parser = argparse.ArgumentParser(prog=prog, description=description)
    parser.register("action", None, _Once)
    return parser
