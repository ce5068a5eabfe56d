"""The settings of a function in a formula, such as df=3 or c(1, 2), which are never columns."""

import math
from collections.abc import Mapping
from typing import Any

from spmoe.data.design.syntax import Call, Constant, Name, Node, Operation, write

_NAMED_CONSTANTS = {"T": True, "F": False, "Inf": math.inf}
_MAX_SEQUENCE = 1_000
_EXAMPLES = {
    bool: "TRUE or FALSE",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "numbers, as in c(1, 2)",
    tuple: "values, as in c('a', 'b')",
    object: "a number, or text in quotes",
}


def settings_of(call: Call, types: Mapping[str, type]) -> dict[str, Any]:
    """The arguments after the first, by name. `types` lists them in positional order."""
    nodes = dict(zip(types, call.arguments[1:], strict=False)) | dict(call.keywords)
    if len(nodes) != len(call.arguments) - 1 + len(call.keywords) or set(nodes) - set(types):
        takes = f"a column and then {', '.join(types)}, each once" if types else "one argument"
        raise ValueError(f"{write(call)} cannot be read: {call.function} takes {takes}.")
    settings = {}
    for name, node in nodes.items():
        value = _as_type(constants(node), types[name])
        if value is None:
            raise ValueError(f"In {write(call)}, {name} must be {_EXAMPLES[types[name]]}.")
        settings[name.replace(".", "_")] = value
    return settings


def constants(node: Node) -> list[Any]:
    """The values of a constant, of c(...) or of a range such as 1:3; none for anything else."""
    match node:
        case Constant(value):
            return [value]
        case Name(name, quoted=False) if name in _NAMED_CONSTANTS:
            return [_NAMED_CONSTANTS[name]]
        case Operation("-", (operand,)):
            return [-value for value in _as_type(constants(operand), list) or []]
        case Operation(":", ends):
            first, last = (_as_type(constants(end), int) for end in ends)
            if first is not None and last is not None and 0 <= last - first < _MAX_SEQUENCE:
                return [float(value) for value in range(first, last + 1)]
        case Call("c", arguments, ()):
            parts = [constants(argument) for argument in arguments]
            if all(parts):
                return [value for part in parts for value in part]
    return []


def _as_type(values: list[Any], wanted: type) -> Any:
    """The values as a setting of that type, or None."""
    if wanted is tuple:
        return tuple(values) or None
    if wanted is list:
        return values if {type(value) for value in values} == {float} else None
    if len(values) != 1:
        return None
    if wanted is int:
        return int(values[0]) if type(values[0]) is float and values[0].is_integer() else None
    return values[0] if isinstance(values[0], wanted) else None
