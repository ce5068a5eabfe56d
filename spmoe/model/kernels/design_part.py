"""A view of the rows of data that one thread works on, in a design that all threads share.

A copy would double the design's memory. The slice `design[:, first:end]` is not contiguous, so
numba would not vectorize any loop over it. This type stands for that slice, and gives each variable
as a contiguous array. It supports `len(design)`, `design[j]`, `design[j, i]` and `design[j, a:b]`.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
    typeof_impl,
)

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import in_python


class _DesignPart(types.Type):
    pass


DESIGN_PART: Any = _DesignPart("DesignPart")
typeof_impl.register(_DesignPart, lambda kind, _: kind)  # so that it is an example for `plug_in`
_SLICE = types.float64[:, :]
register_model(_DesignPart)(lambda data, kind: models.StructModel(data, kind, [("part", _SLICE)]))
make_attribute_wrapper(_DesignPart, "part", "part")


def _construct(typing_context: Any, whole: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cut = _SLICE(*signature.args)
        view = context.compile_internal(builder, lambda x, rows: x[:, rows], cut, arguments)
        return cgutils.make_anonymous_struct(builder, [view])

    return DESIGN_PART(types.float64[:, ::1], types.slice2_type), generate


def _as_contiguous(typing_context: Any, variable: Any) -> Any:
    """Tell numba what `_construct` ensures, by taking only a contiguous design and no step."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, variable, arguments[0])
        return arguments[0]

    return types.float64[::1](variable), generate


_contiguous: Any = intrinsic(_as_contiguous)
design_part: Callable[[Array, slice], Array] = in_python(lambda whole, rows: whole[:, rows])(
    cast(Any, intrinsic(_construct))
)


@overload(len, jit_options={"forceinline": True})
def _count_variables(design: Any) -> Any:
    def count(design: Any) -> Any:
        return len(design.part)

    return count if design == DESIGN_PART else None


@overload(operator.getitem, jit_options={"forceinline": True})
def _index(design: Any, index: Any) -> Any:
    def variable(design: Any, index: Any) -> Any:
        return _contiguous(design.part[index])

    def within_variable(design: Any, index: Any) -> Any:
        return _contiguous(design.part[index[0]])[index[1]]

    if design != DESIGN_PART:
        return None
    return variable if isinstance(index, types.Integer) else within_variable
