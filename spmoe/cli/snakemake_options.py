"""Snakemake's options for the config, of which it keeps only the last of each kind."""

import json
import re
from collections.abc import Sequence
from typing import Any

import yaml

_CONFIG = re.compile(r"(?:--config(?:=|$)|-C=?)(.*)", re.DOTALL)
_FILES = re.compile(r"--configf[a-z]*(?:=|$)(.*)", re.DOTALL)


def with_config_gathered(words: Sequence[str], files: Sequence[str]) -> list[str]:
    """The same command with one --configfile, which starts with `files`, and one --config."""
    end = words.index("--") if "--" in words else len(words)
    others, own_files = _without(_FILES, words[:end])
    others, settings = _without(_CONFIG, others)
    gathered = {
        "--configfile": [*files, *(file for group in own_files for file in group)],
        "--config": [_nested(setting) for group in settings for setting in group],
    }
    options = [word for flag, values in gathered.items() if values for word in (flag, *values)]
    return [*others, *options, *words[end:]]


def refuse_dropped_config(words: Sequence[str]) -> None:
    """Refuse a plain Snakemake command that would lose some of its settings."""
    for flag, pattern in (("--config", _CONFIG), ("--configfile", _FILES)):
        if len(_without(pattern, words)[1]) > 1:
            raise ValueError(
                f"{flag} is given more than once, and Snakemake keeps only the last. "
                f"List all the values after one {flag}."
            )


def _without(flag: re.Pattern[str], words: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """The words that do not belong to this option, and its values each time it is given."""
    others: list[str] = []
    groups: list[list[str]] = []
    current = others
    for word in words:
        if given := flag.fullmatch(word):
            groups.append([given[1]] if given[1] else [])
            current = others if given[1] else groups[-1]
        else:
            current = others if word.startswith("-") else current
            current.append(word)
    return others, groups


def _nested(setting: str) -> str:
    """`a.b=1` as `a={"b": "1"}`, the form that Snakemake takes."""
    key, equals, text = setting.partition("=")
    first, *inner = key.split(".")
    if not equals or not re.fullmatch(r"[A-Za-z_][\w-]*\w", first):
        raise ValueError(
            f"--config takes KEY=VALUE, such as estimator.n_init=20, not {setting!r}. "
            "Put targets before it."
        )
    if not inner:
        return setting
    try:
        value: Any = yaml.load(text or "null", yaml.BaseLoader)
    except yaml.YAMLError:
        value = text
    for name in reversed(inner):
        value = {name: value}
    return f"{first}={json.dumps(value, ensure_ascii=False)}"
