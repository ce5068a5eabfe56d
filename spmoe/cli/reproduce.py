"""`spmoe reproduce`: run the packaged workflow."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import click

from spmoe.cli.snakemake_options import with_config_gathered
from spmoe.study.running.source import workflow_root

_SLURM_PLUGIN = "snakemake-executor-plugin-slurm"


class _PassingOn(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            hint = f"Snakemake's options follow --, as in: spmoe reproduce -- {error.option_name}"
            raise click.UsageError(f"{error.format_message()}\n{hint}", ctx) from None


@click.command(
    cls=_PassingOn, short_help="Regenerate the paper's tables and figures, or resume doing so."
)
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
@click.option("-n", "--dry-run", is_flag=True, help="List what would run, and why.")
@click.option("-v", "--verbose", is_flag=True, help="Show Snakemake's output in place of the bar.")
@click.argument("snakemake_options", nargs=-1, type=click.UNPROCESSED)
def reproduce(
    quick: bool,
    cores: int | None,
    directory: Path,
    config_files: tuple[str, ...],
    slurm: bool,
    dry_run: bool,
    verbose: bool,
    snakemake_options: tuple[str, ...],
) -> None:
    """Run the study with Snakemake. Finished work is kept, also after a run was killed.

    Whatever follows -- goes to Snakemake, targets included:

    \b
        spmoe reproduce --cores 4 -- --config replications=20 estimator.n_init=20
        spmoe reproduce -- sensitivity
    """
    _check_slurm_plugin(slurm)
    root = workflow_root()
    files = [*([str(root / "config" / "quick.yaml")] if quick else []), *config_files]
    settings = [f"--snakefile={root / 'Snakefile'}", f"--directory={directory.resolve()}"]
    # By name, or Snakemake would prefer a profiles/default of the current folder.
    profile = root / "profiles" / "default"
    settings.append(f"--workflow-profile={profile}")
    _mention_other_profile(profile, snakemake_options)
    if slurm:
        settings.append(f"--profile={root / 'profiles' / 'slurm'}")
    if cores or not (slurm or _chooses_resources(snakemake_options)):
        settings.append(f"--cores={cores or 'all'}")
    if dry_run:
        settings.append("--dry-run")
    try:
        # Ours come first, so that the user's override them.
        succeeded = _run([*settings, *with_config_gathered(snakemake_options, files)], verbose)
    except KeyboardInterrupt:
        click.echo("Interrupted. Run the same command again to resume.", err=True)
        sys.exit(130)
    sys.exit(0 if succeeded else 1)


def _check_slurm_plugin(needed: bool) -> None:
    """Snakemake imports every installed plugin as it starts, and this one then runs `which`."""
    installed = find_spec(_SLURM_PLUGIN.replace("-", "_")) is not None
    if installed and shutil.which("which") is None:
        raise click.ClickException(
            "Snakemake cannot start: its Slurm plugin runs the program `which`, and there is none "
            "on the PATH. Install it (the package is debianutils on Debian and Ubuntu, and which "
            "elsewhere). If you do not use Slurm, you can instead run: "
            f"pip uninstall {_SLURM_PLUGIN}"
        )
    if needed and not installed:
        remedy = (
            "It does not work on Windows: run spmoe on the cluster's login node."
            if sys.platform == "win32"
            else f"Install it with: pip install '{_SLURM_PLUGIN}>=2.8,<2.9'"
        )
        raise click.ClickException(f"--slurm needs Snakemake's Slurm plugin. {remedy}")


def _mention_other_profile(ours: Path, options: tuple[str, ...]) -> None:
    other = Path("profiles", "default")
    if other.is_dir() and not other.samefile(ours) and not any(str(other) in o for o in options):
        click.echo(
            f"This folder's {other} is not applied. To add its settings to the workflow's own, "
            f"end the command with: -- --profile {other}",
            err=True,
        )


def _chooses_resources(options: tuple[str, ...]) -> bool:
    return any(option.startswith(("--profile", "--executor", "--jobs", "-j")) for option in options)


def _run(words: list[str], verbose: bool) -> bool:
    """Run Snakemake in this process, so that signals reach it and no path is quoted again."""
    from snakemake.exceptions import WorkflowError

    from spmoe.cli.run_display import plugin
    from spmoe.study.running.snakemake_internals import RefusedCommandError, run_command

    try:
        return run_command(words, None if verbose else plugin)
    except RefusedCommandError as error:
        raise click.UsageError(f"Snakemake refuses the command: {error}") from None
    except WorkflowError as error:
        raise click.ClickException(str(error)) from None
