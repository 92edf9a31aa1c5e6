"""All that the package uses of Numba's private parts. `pyproject.toml` bounds its version for their sake.

Numba optimises and emits machine code for every function, with a copy of all that it calls, so a function
deep down is compiled once for each of its ancestors. Here that is done only for the kernels that Python
calls, which compiles the sampler four times as fast. Each of the smaller measures below saves about a tenth.
"""

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
import numba.extending
from numba.core import compiler, registry, serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.runtime import rtsys

# No reference counting, and no wrapper that is never called.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# A kernel that calls this many others is a sampler or a fit, and not a pass over the data.
_LARGE = 6
_IN_A_KERNEL = ContextVar("in_a_kernel", default=False)  # Whether one is being compiled.


class Kernel(registry.CPUDispatcher):
    """A compiled function. Other kernels call its `inner` copy, which gets machine code only inside them."""

    def __init__(self, function: Callable[..., Any], inline: bool, kept_in: Callable[[Any], Any]) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nopython": True}, pipeline_class=_Compiler)
        inner: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inline}
        self.inner = cache(lambda: numba.njit(**inner, pipeline_class=_Compiler)(function))
        self.inline, self._cache = inline, kept_in(self)


@numba.extending.typeof_impl.register(Kernel)
def _typeof(kernel: Kernel, context: Any) -> Any:
    """A user's own compiled code calls the kernel itself, since only `_Compiler` can link the copy."""
    return numba.types.Dispatcher(kernel.inner() if _IN_A_KERNEL.get() else kernel)


def pasted(function: Callable[..., Any]) -> Any:
    """Let kernels call a Python function, whose code is pasted into theirs."""
    return numba.extending.register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


def to_bytes(result: Any) -> bytes | None:
    """Return a compiled kernel as bytes, unless it holds addresses that are good only in this process."""
    return None if result.library.has_dynamic_globals else serialize.dumps(result._reduce())


def from_bytes(content: bytes, context: Any) -> Any:
    """Undo `to_bytes`. Numba would first import all that it can compile, which loading does not need."""
    rtsys.initialize(context)
    return compiler.CompileResult._rebuild(context, *pickle.loads(content))


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _InnerLibrary if self.state.flags.no_cpython_wrapper else _Library
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        outside = _IN_A_KERNEL.set(True)
        try:
            with _without_collector(), _remembered_calls(self.state.typingctx):
                return super().compile_extra(function)
        finally:
            _IN_A_KERNEL.reset(outside)


class _Library(JITCodeLibrary):
    """The code of a kernel that Python calls, with all that it calls linked in once."""

    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        own = {function.name for function in self._final_module.functions if not function.is_declaration}
        self._entries, pending, linked = own, self._linking_libraries, []
        while pending:
            if (library := pending.pop()) not in linked:
                linked.append(library)
                pending += getattr(library, "callees", [])
        self._linking_libraries = linked
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._entries:
                function.linkage = "internal"  # So LLVM may drop the arguments that it does not read.
        if sum(hasattr(library, "callees") for library in self._linking_libraries) < _LARGE:
            super()._optimize_final_module()
            return
        # In a sampler, unrolling and vectorising take half of LLVM's time and make it slower: its loops are
        # short, or use `lanes`.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class _InnerLibrary(_Library):
    """The code of a kernel that another calls. It is neither optimised nor emitted by itself."""

    def finalize(self) -> None:
        self.callees, self._finalized = self._linking_libraries, True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


@contextmanager
def _without_collector() -> Iterator[None]:
    """The collector would spend a tenth of the time on objects that are all in use."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def _remembered_calls(context: Any) -> Iterator[None]:
    """Type each call of a built-in, such as indexing, once. Numba would on every pass over every function.

    The compiler's lock is held, so no other thread sees the change.
    """
    name = "resolve_function_type"
    resolve, known = getattr(context, name), dict[Any, Any]()
    if name in vars(context):  # A caller's compilation is remembering already.
        yield
        return

    def remembered(function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, numba.types.Function):
            return resolve(function, args, kws)
        if known.get(key := (function, *args)) is None:
            known[key] = resolve(function, args, kws)
        return known[key]

    setattr(context, name, remembered)
    try:
        yield
    finally:
        delattr(context, name)


class _WithoutEnvironments:
    """A code generator for functions with no machine code of their own, and so no globals to point."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)
