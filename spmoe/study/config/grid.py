"""The arguments under `with`, and the grid of cases that their lists make."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

from spmoe.study.config.overrides import ConfigError
from spmoe.study.config.settings import Config

MOST_CASES = 10_000


def read_arguments(value: Any) -> Any:
    """`value` with numbers for text that spells one, as YAML leaves 1e-6 and --config leaves all.

    Infinity stays text, since JSON lacks it. It becomes a number on its way to the user's function.
    """
    if isinstance(value, Mapping):
        return {name: read_arguments(item) for name, item in value.items()}
    if isinstance(value, list):
        return [read_arguments(item) for item in value]
    if value is None or isinstance(value, int | float):
        return value
    for parse in (int, float):
        with suppress(ValueError):
            if math.isfinite(number := parse(str(value))):
                return number
    return {"true": True, "false": False}.get(str(value).lower(), str(value))


def expanded(cases: Mapping[str, Config]) -> dict[str, Config]:
    """The cases, with one for each combination of a generator's lists.

    Each of those keeps its `grid`'s name, and has as `factors` the arguments that were lists.
    Its own name, and so its seeds, depend on its own values alone.
    """
    result: dict[str, Config] = {}
    for given, entry in cases.items():
        for name, case in _grid(given, entry) if entry.get("draw") else [(given, entry)]:
            if name in result:
                raise ConfigError(f"cases.{given} makes the case {name!r} twice. Keep one.")
            result[name] = case
    return result


def level_label(value: Any) -> str:
    """An argument as names, tables and figures show it."""
    if isinstance(value, list):
        return f"[{', '.join(map(level_label, value))}]"
    return " ".join(str(value).split())


def _grid(name: str, entry: Config) -> Iterator[tuple[str, Config]]:
    if others := [key for key in entry if key not in ("draw", "with") and entry[key]]:
        raise ConfigError(f"cases.{name} has both draw and {others[0]}. Keep one.")
    arguments = read_arguments(entry.get("with") or {})
    lists = {key: values for key, values in arguments.items() if isinstance(values, list)}
    if empty := [key for key in lists if not lists[key]]:
        raise ConfigError(f"cases.{name}.with.{empty[0]} is an empty list, which makes no case.")
    if (count := math.prod(map(len, lists.values()))) > MOST_CASES:
        raise ConfigError(f"cases.{name} makes {count:,} cases, and the limit is {MOST_CASES:,}.")
    for values in product(*lists.values()):
        levels = dict(zip(lists, values, strict=True))
        label = ", ".join([name, *(f"{key}={level_label(v)}" for key, v in levels.items())])
        case = {"draw": entry["draw"], "with": arguments | levels}
        yield label, case | {"grid": name, "factors": list(lists)}
