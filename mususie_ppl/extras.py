"""Imports of libraries that come with an optional extra."""

import importlib
from types import ModuleType

from mususie_ppl.errors import InputError


def import_extra(module: str, extra: str, purpose: str = "This feature") -> ModuleType:
    """Import `module`, or raise `InputError` saying that `purpose` needs it and how to install `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({cause}). "
            f'Run pip install ".[{extra}]" from a clone of mususie-ppl.'
        ) from error
