"""The `mususie` command."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from typing import NoReturn

from mususie_ppl.errors import FitWarning, InputError, printable

# The exit status by which shells know Ctrl-C, and Typer reports it.
_INTERRUPTED = 128 + signal.SIGINT


def _fail(message: str, status: int) -> NoReturn:
    print(f"mususie: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def _leave_at_once() -> NoReturn:
    """End after Ctrl-C without waiting for threads, one of which may be deep in the compiler."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for worker in multiprocessing.active_children():
        worker.kill()
    print("mususie: interrupted.", file=sys.stderr, flush=True)
    os._exit(_INTERRUPTED)


def _start_quickly() -> None:
    """A small fit takes milliseconds, so the time goes to importing. Keep the collector out of that."""
    gc.set_threshold(500_000)  # Importing makes many objects and no garbage.
    atexit.register(gc.freeze)  # Nor is there any use in collecting on the way out.


def _print_anything() -> None:
    """Under a legacy code page, write what it lacks as an escape, and do not crash."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Errors that a user can mend take one line, with no traceback."""
    if arguments is None:  # The process is ours.
        _start_quickly()
        _print_anything()
    try:
        from mususie_ppl.cli.commands import app

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # The printed result says the same.
            app(arguments, prog_name="mususie")
    except InputError as error:
        _fail(str(error), 2)
    except MemoryError:
        _fail("out of memory; use fewer variables, draws or chains.", 1)
    except OSError as error:
        _fail(" ".join([f"{error}.", *getattr(error, "__notes__", ())]), 1)
    except KeyboardInterrupt:
        _leave_at_once()
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            _leave_at_once()
        raise
