"""The command line as the reporter of an analysis."""

from contextlib import AbstractContextManager

import click

from spmoe.analysis.options.messages import Reporter, Step
from spmoe.cli.progress import progress
from spmoe.model.cautions import LEADING, Caution


class Terminal(Reporter):
    def spell(self, text: str) -> str:
        return text

    def note(self, text: str, kind: str = "data") -> None:
        click.echo(f"{'Warning' if kind in LEADING else 'Note'}: {text}", err=True)

    def caution(self, caution: Caution) -> None:
        """Say nothing yet, as the printout begins with the warnings."""

    def progress(self, task: str, steps: int | None = None) -> AbstractContextManager[Step]:
        return progress(task, steps)
