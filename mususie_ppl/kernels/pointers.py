"""Named tuples that kernels pass to each other by their address.

Numba passes a named tuple as all of its numbers, about ten for each array in it. A sampler's tuples then take
hundreds of arguments in every call, which is slow to compile and slow to run.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

from mususie_ppl.kernels.cache import layout

Fields = TypeVar("Fields", bound=type[tuple[Any, ...]])
_INDEX = ir.IntType(32)


def by_pointer(fields: Fields) -> Fields:
    """Mark a named tuple that only Python builds. Kernels read its fields by name, and cannot unpack it."""

    def typeof(value: Any, context: Any) -> Any:
        kinds = [extending.typeof_impl(part, context) for part in value]
        return None if None in kinds else Pointer(types.NamedTuple(kinds, type(value)))

    extending.typeof_impl.register(fields, typeof)
    return fields


class Pointer(types.Type):
    """The Numba type of such a tuple. Its name has a digest of the layout, so a change is compiled afresh."""

    def __init__(self, pointee: Any) -> None:
        self.pointee = pointee
        digest = hashlib.sha256(layout(pointee).encode()).hexdigest()[:16]
        super().__init__(f"{pointee.instance_class.__name__}_{digest}")


@extending.register_model(Pointer)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.pointee).get_value_type().as_pointer())


@extending.unbox(Pointer)
def _unbox(kind: Pointer, value: Any, c: Any) -> Any:
    """Keep the tuple on the stack of the wrapper that Python calls, which outlives the kernel."""
    native = c.unbox(kind.pointee, value)
    with c.builder.goto_entry_block():
        place = c.builder.alloca(native.value.type)
    c.builder.store(native.value, place)

    def release() -> None:
        if native.cleanup:
            native.cleanup()
        if c.context.enable_nrt:
            c.context.nrt.decref(c.builder, kind.pointee, c.builder.load(place))

    return extending.NativeValue(place, native.is_error, release)


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Pointer

    def generic_resolve(self, kind: Pointer, name: str) -> Any:
        return dict(zip(kind.pointee.fields, kind.pointee.types, strict=True)).get(name)


@extending.lower_getattr_generic(Pointer)
def _field(context: Any, builder: Any, kind: Pointer, place: Any, name: str) -> Any:
    index = kind.pointee.fields.index(name)
    field = builder.gep(place, [_INDEX(0), _INDEX(index)], inbounds=True)
    value = builder.call(_reader(builder.module, field.type), [field])
    if context.enable_nrt:
        context.nrt.incref(builder, kind.pointee[index], value)
    return value


def _reader(module: Any, pointer: Any) -> Any:
    """Return the function that reads one type of field. It keeps the kernels' own code short."""
    name = f"read_{hashlib.sha256(str(pointer.pointee).encode()).hexdigest()[:16]}"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(pointer.pointee, [pointer]), name)
        function.linkage = "linkonce_odr"
        function.attributes.add("alwaysinline")
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(_read(builder, function.args[0]))
    return module.globals[name]


def _read(builder: Any, place: Any) -> Any:
    """Load number by number, and tell LLVM that none ever changes, so that it moves them out of loops.

    That holds within a kernel, and Numba never inlines one into the wrapper that writes the tuple.
    """
    kind = place.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(place)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for index in range(len(kind)):
        part = builder.gep(place, [_INDEX(0), _INDEX(index)], inbounds=True)
        value = builder.insert_value(value, _read(builder, part), index)
    return value
