"""A PyTensor graph as a list of NumPy calls.

Compiling a model's gradient to C or with Numba takes longer than sampling it here, and PyTensor's own Python
mode is ten to two hundred times slower than this.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.reference.pymc.library import (
    fgraph_to_python,
    indices_from_subtensor,
    interpreted,
    pm,
    pt,
    pytensor,
)

# PyTensor's usual rewrites, which keep a density stable, without those that only suit compiled code.
_REWRITES = pytensor.compile.get_mode("FAST_RUN").provided_optimizer.excluding(
    "fusion", "inplace", "BlasOpt", "cxx_only", "numba"
)
_SCALAR: dict[str, Callable[..., Any]] = {"Softplus": lambda x: np.logaddexp(0.0, x), "Cast": np.asarray}
# On single numbers these take a tenth of the time of NumPy's functions.
_OPERATORS = {"Add": operator.add, "Sub": operator.sub, "Mul": operator.mul, "TrueDiv": operator.truediv}


def _elementwise(scalar: Any) -> Callable[..., Any] | None:
    name = (getattr(scalar, "nfunc_spec", None) or [""])[0]
    if not name:
        return _SCALAR.get(type(scalar).__name__)
    return getattr(special if name.startswith("scipy.special") else np, name.rpartition(".")[2], None)


def _softmax(x: np.ndarray, axis: int | None, log: bool) -> np.ndarray:
    logs = x - np.logaddexp.reduce(x, axis, keepdims=True)
    return logs if log else np.exp(logs)


def _split(x: np.ndarray, *sizes: np.ndarray, whole: bool) -> Any:
    ends = itertools.accumulate(sizes[-1].tolist(), initial=0)
    return x if whole else [x[first:last] for first, last in itertools.pairwise(ends)]


def _rearranging(op: Any, inputs: Sequence[Any]) -> Callable[..., Any] | None:
    """Return a quick form of an operation on small arrays whose own spends its time on checks."""
    name = type(op).__name__
    if name == "DimShuffle":
        order = [*op.shuffle, *op.drop]
        index = (*(None if axis == "x" else slice(None) for axis in op.new_order), *[0] * len(op.drop), ...)
        return lambda x: x.transpose(order)[index]
    if name == "Subtensor" and all(hasattr(value, "data") for value in inputs[1:]):
        constants: list[Any] = [int(value.data) for value in inputs[1:]]
        place = (*indices_from_subtensor(constants, op.idx_list), ...)
        return lambda x, *_: x[place]
    if name == "Split" and inputs[0].ndim == 1:
        return partial(_split, whole=op.len_splits == 1)
    if name == "CumOp" and op.mode == "add":
        return lambda x: x.cumsum(op.axis)
    if name in ("Softmax", "LogSoftmax"):
        return partial(_softmax, axis=op.axis, log=name == "LogSoftmax")
    return (lambda x: np.int64(x.shape[op.i])) if name == "Shape_i" else None


def _call(node: Any) -> Callable[..., Any]:
    """Return a function of a node's inputs. With several outputs it gives a list."""
    op, kinds = node.op, pt.elemwise
    if function := _rearranging(op, node.inputs):
        return function
    if isinstance(op, kinds.Elemwise | kinds.CAReduce) and (function := _elementwise(op.scalar_op)):
        dtype = node.outputs[0].dtype
        if isinstance(op, kinds.CAReduce):
            return lambda x: function.reduce(x, op.axis, dtype)  # type: ignore[attr-defined]
        name, doubles = type(op.scalar_op).__name__, {value.dtype for value in node.inputs} == {"float64"}
        if doubles and name in _OPERATORS:
            binary = _OPERATORS[name]
            return binary if len(node.inputs) == 2 else lambda *terms: reduce(binary, terms)
        if name == "Switch" and not node.outputs[0].ndim:
            number = np.dtype(dtype).type
            return lambda condition, yes, no: number(yes if condition else no)
        if len(node.inputs) > getattr(function, "nin", 3):
            return lambda *terms: reduce(function, terms[1:], np.asarray(terms[0], dtype))
        if dtype == "bool" or (doubles and dtype == "float64"):
            return function
        # NumPy would work on small integers in their own precision.
        wide = {"dtype": dtype} if isinstance(function, np.ufunc) and dtype.startswith("float") else {}
        return lambda *values: np.asarray(function(*values, **wide), dtype)
    arrays = [isinstance(value.type, pt.TensorType) for value in node.inputs]

    def performed(*values: Any) -> Any:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(
            node, [np.asarray(v) if array else v for v, array in zip(values, arrays, strict=True)], cells
        )
        return cells[0][0] if len(cells) == 1 else [cell[0] for cell in cells]

    return performed


class Function:
    """Some tensors as a function of others, which reads `pm.Data` as they stand. It can be pickled."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.names, mode = [value.name for value in inputs], pytensor.compile.Mode("py", _REWRITES)
        with interpreted():
            self._compiled = pm.pytensorf.compile(
                list(inputs), list(outputs), mode=mode, on_unused_input="ignore"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"names": self.names, "_compiled": self._compiled}

    @cached_property
    def _program(self) -> Callable[..., Any]:
        return fgraph_to_python(self._compiled.maker.fgraph, lambda op, node, **_: _call(node))

    def __call__(self, *values: Any) -> list[Any]:
        """Return the outputs, which may be views of the inputs."""
        shared = [cell.storage[0] for cell in self._compiled.input_storage[len(values) :]]
        with np.errstate(all="ignore"):
            return list(self._program(*values, *shared))

    def at(self, point: dict[str, Any]) -> list[Any]:
        """The same, with the inputs by name."""
        return self(*(point[name] for name in self.names))


def function_of(model: Any, tensors: Sequence[Any]) -> Callable[[dict[str, Any]], list[Any]]:
    """Return some tensors of a model as a function of its points."""
    return Function(model.value_vars, model.replace_rvs_by_values(list(tensors))).at
