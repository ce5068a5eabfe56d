"""The `spmoe` command. Each subcommand is a module here that is imported only when it is run."""

import atexit
import gc
import io
import sys
from importlib import import_module
from typing import Any

import click

from spmoe._version import __version__

_COMMANDS = {
    "fit": "Fit a mixture of experts to a table.",
    "predict": "Predict a table's rows from a saved model, as CSV.",
    "reproduce": "Regenerate the paper's tables and figures, or resume doing so.",
    "new-study": "Start a simulation study of your own, in a new folder.",
    "verify": "Check a stored run: refit a sample, and rebuild its tables.",
    "replay": "Refit one replication and show it beside the stored rows.",
    "compile": "Compile every kernel now, so that no fit has to.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        name = cmd_name.replace("-", "_")
        return getattr(import_module(f"{__name__}.{name}"), name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        # Searching the imported libraries for cycles, over and over and again at exit, takes a
        # quarter of a small fit's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has left
        except OSError as error:
            place = f": {error.filename}" if error.filename else ""
            raise click.ClickException(f"{error.strerror or error}{place}") from error
        except ValueError as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(
                "The machine ran out of memory. Use fewer rows, covariates or jobs."
            ) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Mixture-of-experts regression with Normal, t, skewed and nonparametric errors."""
    # A name that the terminal's code page lacks must not cost the user the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
