"""Named tuples that compiled code passes as one pointer.

numba otherwise spells out each field of each array in every call. With hundreds of them, that takes most of the
time to compile, and much of the stack.
"""

from typing import Any, TypeVar
from zlib import crc32

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, typeof_impl, unbox

Fields = TypeVar("Fields", bound=type)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        super().__init__(f"&{target}")
        self.target = target

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__ + f"{crc32(self.name.encode()):x}", ()


def by_reference(fields: Fields) -> Fields:
    """Marks a named tuple that only Python makes. Kernels read its fields by name."""
    typeof_impl.register(fields)(
        lambda value, _: _Reference(types.BaseTuple.from_types([typeof(each) for each in value], fields))
    )
    return fields


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(_Reference)
def _on_the_callers_stack(reference: _Reference, value: Any, boxing: Any) -> NativeValue:
    native = boxing.unbox(reference.target, value)
    return NativeValue(
        cgutils.alloca_once_value(boxing.builder, native.value), native.is_error, native.cleanup
    )


@infer_getattr
class _FieldType(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _field(_: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    """No store changes a field, and saying so lets its load leave a loop."""

    def read(address: Any) -> Any:
        kind = address.type.pointee
        if not isinstance(kind, ir.Aggregate):
            number = builder.load(address)
            number.set_metadata("invariant.load", builder.module.add_metadata([]))
            return number
        whole = kind(ir.Undefined)
        for place in range(len(kind)):
            whole = builder.insert_value(whole, read(cgutils.gep_inbounds(builder, address, 0, place)), place)
        return whole

    return read(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))
