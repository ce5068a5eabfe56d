"""The command line as the reporter of an analysis."""

import shlex
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import click

from spmoe.analysis.options.messages import Reporter, Step
from spmoe.analysis.options.settings import flag
from spmoe.cli.progress import progress
from spmoe.model.cautions import LEADING, Caution


class Terminal(Reporter):
    def spell(self, text: str) -> str:
        return text

    def options(self, values: Mapping[str, Any]) -> str:
        return " ".join(f"{flag(name)} {shlex.quote(str(value))}" for name, value in values.items())

    def note(self, text: str, kind: str = "data") -> None:
        click.echo(f"{'Warning' if kind in LEADING else 'Note'}: {text}", err=True)

    def caution(self, caution: Caution) -> None:
        """Say nothing yet, as the printout begins with the warnings."""

    def progress(self, task: str, steps: int | None = None) -> AbstractContextManager[Step]:
        return progress(task, steps)
