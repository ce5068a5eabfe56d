"""`spmoe reproduce`: run the packaged workflow."""

import os
import sys
from pathlib import Path

import click

from spmoe.study.source import workflow_root


@click.command(short_help="Regenerate the paper's tables and figures, or resume doing so.")
@click.option("--quick", is_flag=True, help="Run every rule at a small size, into results/quick.")
@click.option("--cores", type=click.IntRange(min=1), help="Cores to use.  [default: all]")
@click.option(
    "--directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="The working directory, which gets results/.  [default: the current one]",
)
@click.option(
    "--configfile",
    "config_files",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True),
    multiple=True,
    help="A YAML file of changes to the default config. May be repeated.",
)
@click.option("--slurm", is_flag=True, help="Submit the long jobs to Slurm.")
@click.argument("snakemake_options", nargs=-1, type=click.UNPROCESSED)
def reproduce(
    quick: bool,
    cores: int | None,
    directory: Path,
    config_files: tuple[str, ...],
    slurm: bool,
    snakemake_options: tuple[str, ...],
) -> None:
    """Run the study with Snakemake. Finished work is kept, also after a run was killed.

    Whatever follows -- goes to Snakemake, targets included:

    \b
        spmoe reproduce --cores 4 -- --config replications=20
        spmoe reproduce -- sensitivity
    """
    root = workflow_root()
    files = [*([str(root / "config" / "quick.yaml")] if quick else []), *config_files]
    command = [sys.executable, "-m", "snakemake", *_with_config_files(snakemake_options, files)]
    settings = [f"--snakefile={root / 'Snakefile'}", f"--directory={directory.resolve()}"]
    if slurm:
        settings.append(f"--profile={root / 'profiles' / 'slurm'}")
    if cores or not (slurm or _chooses_resources(snakemake_options)):
        settings.append(f"--cores={cores or 'all'}")
    # Ours come first, so that the user's override them.
    command[3:3] = settings
    directory.mkdir(parents=True, exist_ok=True)
    # Snakemake replaces this process, so that a signal sent to either reaches the run itself.
    os.execv(sys.executable, command)


def _chooses_resources(options: tuple[str, ...]) -> bool:
    return any(option.startswith(("--profile", "--executor", "--jobs", "-j")) for option in options)


def _with_config_files(options: tuple[str, ...], files: list[str]) -> list[str]:
    """Add `files` ahead of the user's own, since Snakemake keeps only the last --configfile."""
    words = list(options)
    for index in reversed(range(len(words))):
        flag, _, value = words[index].partition("=")
        if flag in ("--configfile", "--configfiles"):
            return [*words[:index], flag, *files, *filter(None, [value]), *words[index + 1 :]]
    end = words.index("--") if "--" in words else len(words)
    return [*words[:end], *(["--configfile", *files] if files else []), *words[end:]]
