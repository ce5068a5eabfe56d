"""`spmoe new-study`: start a simulation study from files that run as they are."""

import shlex
from pathlib import Path

import click

from spmoe.files import write_text
from spmoe.study.running.source import workflow_root

_EXAMPLES = ("new_study/study.yaml", "new_study/generator.py", "new_study/method.py", "flexmix.R")


@click.command("new-study", short_help="Start a simulation study of your own, in a new folder.")
@click.argument("directory", type=click.Path(file_okay=False, path_type=Path))
def new_study(directory: Path) -> None:
    """Write a config, a generator and two methods to DIRECTORY. No file is replaced."""
    files = {Path(name).name: workflow_root() / "examples" / name for name in _EXAMPLES}
    if taken := [name for name in files if (directory / name).exists()]:
        raise ValueError(f"{directory / taken[0]} already exists. Choose another folder.")
    for name, example in files.items():
        write_text(directory / name, example.read_text(encoding="utf-8"))
    click.echo(
        f"Wrote {', '.join(files)}. To run the study:\n\n"
        f"    cd {shlex.quote(str(directory))}\n"
        "    spmoe reproduce --configfile study.yaml -- compare"
    )
