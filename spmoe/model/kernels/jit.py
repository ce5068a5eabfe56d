"""How kernels are compiled, and how they run without a compiler.

Python can call any kernel, and then runs its source as it stands, so `print` and breakpoints work.
With NUMBA_DISABLE_JIT=1 a whole fit runs that way.
"""

import functools
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, typeof_impl

from spmoe.model.kernels.caching import load_or_compile
from spmoe.model.kernels.linking import LinkOnlyCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

JIT_DISABLED = bool(cast(Any, numba.config).DISABLE_JIT)


class _Kernel:
    """A function in two versions: one for callers in Python, and one for compiled callers.

    The compiled version has no interface to Python, since that would take as long again to compile.
    """

    def __init__(self, in_python: Callable[..., Any], compiled: Any) -> None:
        functools.update_wrapper(self, in_python)
        self.in_python, self.compiled = in_python, compiled

    def __call__(self, *arguments: Any) -> Any:
        return self.in_python(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.compiled, name)  # numba's inliner reads the options and the source


@typeof_impl.register(_Kernel)
def _type_of_kernel(value: _Kernel, _: Any) -> Any:
    return cpu_target.typing_context.resolve_value_type(value.compiled)


def _options(**changes: Any) -> dict[str, Any]:
    # Sums may be reordered so that they vectorize; NaN and infinity keep their meaning.
    return {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"} | changes


def _jit(function: Function, **changes: Any) -> Function:
    wrappers = {
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": True,
        "pipeline_class": LinkOnlyCompiler,
    }
    return cast(Function, _Kernel(function, numba.njit(function, **_options(**wrappers | changes))))


def kernel(function: Function) -> Function:
    """Compile a function for other compiled functions to call."""
    return _jit(function)


def inlined(function: Function) -> Function:
    """Paste a function into its caller: each level of calls is optimized anew, which is slow."""
    return _jit(function, inline="always")


def scalar_kernel(function: Function) -> Function:
    """Compile a function of numbers, in the order written, for use inside vectorized loops."""
    return _jit(function, fastmath={"contract"}, forceinline=True)


def in_python(substitute: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give callers in Python a substitute for a kernel whose source only the compiler can run."""
    return lambda compiled: cast(Any, _Kernel(substitute, compiled))


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        owner = context.data_model_manager[kind].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[owner](None), owner)
    for j, member in enumerate(getattr(kind, "types", ())):  # those of a tuple
        view = _without_owners(context, builder, member, builder.extract_value(value, j))
        value = builder.insert_value(value, view, j)
    return value


def _borrow(typing_context: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _without_owners(context, builder, kind, arguments[0])

    return kind(kind), generate


# `borrowed(arrays)` is the tuple with views that do not keep its arrays alive. It is only for an
# entry point's arguments, which Python holds until the call returns. numba counts an array's
# references at every call and slice, which on a few hundred rows takes a quarter of an iteration's
# time. It does not count those of such a view.
borrowed: Callable[[Any], Any] = in_python(lambda arrays: arrays)(cast(Any, intrinsic(_borrow)))


class EntryPoint(Generic[Arguments, Result]):
    """A compiled function that Python calls, and that is cached on disk."""

    def __init__(self, function: Callable[Arguments, Result], examples: tuple[Any, ...]) -> None:
        self.function, self._examples = function, examples
        self._compiled: Callable[..., Result] | None = None

    def prepare(self) -> Callable[..., Result]:
        """Compile the function, or load it."""
        if JIT_DISABLED:
            return np.errstate(all="ignore")(self.function)  # as silent as compiled arithmetic
        if self._compiled is None:
            options = _options(nogil=True, no_cfunc_wrapper=True)
            signature = tuple(map(numba.typeof, self._examples))
            decorator = functools.partial(numba.njit, signature, **options)
            self._compiled = load_or_compile(self.function, decorator)
        return self._compiled

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        return (self._compiled or self.prepare())(*arguments)


ENTRY_POINTS: list[EntryPoint[..., Any]] = []


def entry_point(
    *examples: Any,
) -> Callable[[Callable[Arguments, Result]], EntryPoint[Arguments, Result]]:
    """Declare a function that Python calls, by examples of its arguments' types.

    It must return numbers only, and fill any arrays in place. To return an array numba runs Python
    code, and crashes if Ctrl-C was pressed meanwhile.
    """

    def declare(function: Callable[Arguments, Result]) -> EntryPoint[Arguments, Result]:
        ENTRY_POINTS.append(declared := EntryPoint(function, examples))
        return declared

    return declare


def plug_in(result: Any, *arguments: Any) -> tuple[Callable[..., Any], Callable[[Any], int]]:
    """Declare a kind of kernel by examples of its result and arguments.

    Return `call(address, *arguments)`, and `compile(kernel)`, which gives an address. A call by
    address keeps the callee out of the caller's compilation. It follows numba's own convention, in
    which the callee returns a status, so an exception passes up to Python. A `cfunc` would lose it.
    """
    signature = numba.typeof(result)(*map(numba.typeof, arguments))
    packed = types.Tuple(signature.args)
    kernel_at: dict[int, Callable[..., Any]] = {}

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = [builder.extract_value(values[1], j) for j in range(len(arguments))]
        convention, types_of_call = context.call_conv, (signature.return_type, signature.args)
        pointer = convention.get_function_type(*types_of_call).as_pointer()
        callee = builder.inttoptr(values[0], pointer)
        status, value = convention.call_function(builder, callee, *types_of_call, parts)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @in_python(lambda address, *given: kernel_at[address](*given))
    @intrinsic
    def call(typing_context: Any, address: Any, *given: Any) -> Any:
        return signature.return_type(types.int64, types.StarArgTuple(packed)), generate

    @functools.cache  # which also keeps the machine code alive
    def build(function: Any) -> Any:
        options = _options(no_cfunc_wrapper=True, no_cpython_wrapper=True)
        decorator = functools.partial(numba.njit, signature, **options)
        return load_or_compile(function.py_func, decorator).overloads[signature.args]

    def compile_kernel(function: Any) -> int:
        if JIT_DISABLED:
            address = id(function)
        else:
            code = build(function)
            address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        kernel_at[address] = function
        return address

    return call, compile_kernel
