"""What made a benchmark's tables: the command, the commit and the machine."""

import os
import platform
import subprocess
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# The code that a figure depends on. Pages and tables may differ from the commit, since a run rewrites them.
_CODE = ("mususie_ppl", "models", "validation", ":(exclude)validation/results")


def commit(root: Path = _ROOT) -> str:
    """Name the commit that is checked out, and say so if the code differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.run(
            ["git", *arguments], cwd=root, capture_output=True, text=True, check=True
        ).stdout.strip()

    try:
        name, changes = git("rev-parse", "--short=7", "HEAD"), git("status", "--porcelain", "--", *_CODE)
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"
    return f"commit {name}" + (", with uncommitted changes," if changes else "")


def made_by(command: str) -> str:
    """Return the sentence that heads a benchmark's tables."""
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
    return f"Made by `{command}` at {commit()} on {machine}."
