"""All that the package knows of Numba's private parts, each with a way to do without it if there is one.

`missing` lists the parts that have moved, and a test fails on any.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numba.extending

# No reference counting, and no wrappers that are never called. Without them kernels are slower, but right.
_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline")
# A kernel that calls this many others is a sampler or a fit, and not a pass over the data.
_LARGE = 6
_IN_A_KERNEL = ContextVar("in_a_kernel", default=False)  # Whether one is being compiled.


def _part(module: str, name: str) -> Any:
    with suppress(ImportError):
        return getattr(import_module(f"numba.core.{module}"), name, None)
    return None


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the private options of `njit` that this Numba lacks."""
    known = _part("cpu", "CPUTargetOptions")
    return {name: value for name, value in options.items() if name not in _OPTIONS or hasattr(known, name)}


def cache_on_disk(
    compiled: Any, fingerprint: Callable[[Any, Any, Any], str], missed: Callable[[str], None]
) -> bool:
    """Cache each of a function's signatures in a file named by its fingerprint. Return whether that can be.

    No file is ever rewritten with other content, so processes may compile side by side. Without
    fingerprints nothing is cached, since Numba would keep stale copies of the functions that this one calls.
    `missed` is told the function's module when its file is absent, and may wait for another process.
    """
    base, index = _part("caching", "FunctionCache"), _part("caching", "IndexDataCacheFile")
    if not (base and index and hasattr(compiled, "_cache") and hasattr(base, "_save_overload")):
        return False
    function, chosen = compiled.py_func, numba.config.CACHE_DIR  # type: ignore[attr-defined]

    class Cache(base):  # type: ignore[misc,valid-type]
        def load_overload(self, signature: Any, context: Any) -> Any:
            arguments = getattr(signature, "args", signature)
            digest = fingerprint(compiled, arguments, context.codegen().magic_tuple())
            # In a folder of the user's, names hold no path, so copies of the package share their kernels.
            folder = Path(chosen, "mususie_ppl") if chosen else Path(self.cache_path)
            with suppress(OSError):
                folder.mkdir(exist_ok=True)
            self._cache_file = index(str(folder), f"{function.__module__}.{function.__name__}-{digest}", 0)
            if (found := super().load_overload(signature, context)) is None:
                missed(function.__module__)
            return found or super().load_overload(signature, context)

        def _index_key(self, signature: Any, codegen: Any) -> int:
            return 0  # The file's name says it all.

    with suppress(RuntimeError):  # No directory is writable.
        compiled._cache = Cache(function)
    return True


def stand_in(compiled: Any, make: Callable[[], Any]) -> None:
    """Have kernels call another function in this one's place. That is made when it is first needed.

    A user's own compiled code still calls this one, since only `pipeline` can link the other.
    """
    dispatcher: type = type(compiled)
    compiled.__class__, compiled.inner = _with_stand_in(dispatcher), cache(make)


@cache
def _with_stand_in(dispatcher: type) -> type:
    kind = type("Kernel", (dispatcher,), {})

    @numba.extending.typeof_impl.register(kind)
    def typeof(compiled: Any, context: Any) -> Any:
        return numba.types.Dispatcher(compiled.inner() if _IN_A_KERNEL.get() else compiled)

    return kind


@cache
def pipeline(inner: bool) -> Any:
    """Return a compiler that optimises and emits machine code only for kernels that Python calls.

    Numba's own does both for every function, with a copy of all that it calls, so a function deep down is
    compiled once for each of its ancestors. None if the parts for this have moved: kernels are then right,
    but compile more slowly.
    """
    compiler, base = _part("compiler", "Compiler"), _part("codegen", "JITCodeLibrary")
    needed = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
    if not (compiler and base and all(hasattr(base, name) for name in needed)):
        return None

    class Library(base):  # type: ignore[misc,valid-type]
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
            is_large = sum(hasattr(library, "callees") for library in self._linking_libraries) >= _LARGE
            if not (is_large and _optimise_plainly(self._final_module, self._codegen)):
                super()._optimize_final_module()

    class InnerLibrary(Library):
        def finalize(self) -> None:
            self.callees, self._finalized = self._linking_libraries, True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> Any:
            return _WithoutEnvironments(self._codegen)

    class Compiler(compiler):  # type: ignore[misc,valid-type]
        def compile_extra(self, function: Any) -> Any:
            kind = InnerLibrary if inner else Library
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            outside = _IN_A_KERNEL.set(True)
            try:
                with _without_collector(), _remembered_calls(self.state.typingctx):
                    return super().compile_extra(function)
            finally:
                _IN_A_KERNEL.reset(outside)

    return Compiler


def _optimise_plainly(module: Any, codegen: Any) -> bool:
    """Optimise without unrolling or vectorising loops. Return whether that can be done.

    In a sampler those take half of LLVM's time, and make it slower: its loops are short, or use `lanes`.
    """
    if not (hasattr(codegen, "_tm") and hasattr(llvm, "create_pass_builder")):
        return False
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(codegen._tm, tuning)
    passes.getModulePassManager().run(module, passes)
    return True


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
    resolve, known = getattr(context, name, None), dict[Any, Any]()
    if resolve is None or name in vars(context):  # A caller's compilation is remembering already.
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


def watch_compiler(start: Callable[[], None], end: Callable[[], None]) -> None:
    """Call these around each compilation or load from the cache. Otherwise run times would include those."""
    base, register = _part("event", "Listener"), _part("event", "register")
    if base and register:
        methods = {"on_start": lambda self, event: start(), "on_end": lambda self, event: end()}
        register("numba:compiler_lock", type("Watcher", (base,), methods)())


def watch_misses(missed: Callable[[str], None]) -> None:
    """Call this with its module's name before a function of this package is compiled, and not loaded."""

    def on_start(self: Any, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""  # PyTensor's generated code has none.
        if module.startswith(f"{__name__.partition('.')[0]}."):
            missed(module)

    base, register = _part("event", "Listener"), _part("event", "register")
    if base and register:
        methods = {"on_start": on_start, "on_end": lambda self, event: None}
        register("numba:compile", type("Watcher", (base,), methods)())


def type_attributes(kind: type, resolve: Callable[[Any, str], Any]) -> bool:
    """Have `resolve(type, name)` type the attributes of a class of types. Return whether that can be."""
    if base := _part("typing.templates", "AttributeTemplate"):
        members = {"key": kind, "generic_resolve": staticmethod(resolve)}
        numba.extending.infer_getattr(type("Attributes", (base,), members))
    return base is not None


def item_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: list[Any]) -> Any:
    """Emit the address of an array's entry. There is no fallback but to run with NUMBA_DISABLE_JIT=1."""
    structure = context.make_array(array_type)(context, builder, array)
    return _part("cgutils", "get_item_pointer")(context, builder, array_type, structure, index)


@cache
def missing() -> list[str]:
    """Return the private parts that this Numba does not have where they are expected."""
    found = {f"the njit option {name}": name in known_options({name: True}) for name in _OPTIONS}
    for module, name in (
        ("event", "Listener"),
        ("event", "register"),
        ("cgutils", "get_item_pointer"),
        ("typing.templates", "AttributeTemplate"),
    ):
        found[f"numba.core.{module}.{name}"] = _part(module, name) is not None
    found["BaseContext.make_array"] = hasattr(_part("base", "BaseContext"), "make_array")
    found["BaseContext.resolve_function_type"] = hasattr(
        _part("typing", "BaseContext"), "resolve_function_type"
    )
    found["CPUCodegen._tm"] = hasattr(_part("registry", "cpu_target").target_context.codegen(), "_tm")
    found["the classes of numba.core.caching"] = cache_on_disk(
        numba.njit(known_options), lambda *_: "", print
    )
    found["Compiler, and the methods of JITCodeLibrary"] = pipeline(inner=True) is not None
    return [name for name, present in found.items() if not present]
