"""`mususie compile` leaves nothing to compile. Run as a script, this lists the kernels that it misses."""

import ast
import importlib
import os
import pkgutil
import subprocess
import sys
from functools import reduce
from pathlib import Path

from numba.extending import is_jitted

import mususie_ppl as ms
from mususie_ppl import warm_up


def names_outside_kernels(node):
    if {"kernel", "inlined", "viewing"} & set(map(ast.unparse, getattr(node, "decorator_list", ()))):
        return
    if isinstance(node, ast.Name | ast.Attribute):
        yield ast.unparse(node)
    for child in ast.iter_child_nodes(node):
        yield from names_outside_kernels(child)


def kernels_that_python_calls():
    for found in pkgutil.walk_packages(ms.__path__, "mususie_ppl."):
        if found.name.endswith("__main__"):
            continue
        module = importlib.import_module(found.name)
        for name in set(names_outside_kernels(ast.parse(Path(module.__file__).read_text(encoding="utf-8")))):
            value = reduce(
                lambda owner, part: getattr(owner, "__dict__", {}).get(part), name.split("."), module
            )
            if is_jitted(value):
                yield f"{found.name}: {name}", value


def test_compiling_ahead_reaches_every_kernel_that_python_calls():
    # In this process, other tests would have loaded them.
    environment = os.environ | {"PYTHONPATH": str(Path(ms.__file__).parents[1])}
    ended = subprocess.run([sys.executable, "-P", __file__], env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    count, *missed = ended.stdout.splitlines()
    assert int(count) > 20
    assert missed == []


if __name__ == "__main__":
    for engine in warm_up.ENGINES.values():
        engine()
    kernels = dict(kernels_that_python_calls())
    print(len(kernels), *(name for name, kernel in kernels.items() if not kernel.signatures), sep="\n")
