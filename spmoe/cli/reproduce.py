"""`spmoe reproduce`: run the packaged workflow."""

import io
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from pathlib import Path

import click

from spmoe.cli.snakemake_options import with_config_gathered
from spmoe.study.running.source import workflow_root

# Each of these asks for something that only Snakemake's own output has.
_OUTPUT_OPTIONS = ("dryrun", "verbose", "printshellcmds", "show_failed_logs", "debug", "debug_dag")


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
    root = workflow_root()
    files = [*([str(root / "config" / "quick.yaml")] if quick else []), *config_files]
    settings = [f"--snakefile={root / 'Snakefile'}", f"--directory={directory.resolve()}"]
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


def _chooses_resources(options: tuple[str, ...]) -> bool:
    return any(option.startswith(("--profile", "--executor", "--jobs", "-j")) for option in options)


def _run(words: list[str], verbose: bool) -> bool:
    """Run Snakemake in this process, so that signals reach it and no path is quoted again."""
    from snakemake.cli import args_to_api
    from snakemake_interface_common.exceptions import WorkflowError
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    from spmoe.cli.run_display import plugin

    LoggerPluginRegistry().register_plugin("snakemake_logger_plugin_spmoe", plugin)
    sys.argv = ["snakemake", *words]  # The Snakefile checks the command.
    parser, options = _parsed(words)
    wants_snakemakes = options.quiet is not None or any(vars(options)[o] for o in _OUTPUT_OPTIONS)
    if not (verbose or wants_snakemakes or options.logger):
        options.logger = ["spmoe"]
    try:
        return args_to_api(options, parser)
    except WorkflowError as error:
        raise click.ClickException(str(error)) from None


def _parsed(words: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Snakemake's reading of the command, without its note on profiles or its pages of usage."""
    from snakemake.cli import parse_args

    with redirect_stderr(io.StringIO()) as said:
        try:
            return parse_args(words)
        except SystemExit as stop:
            if not stop.code:
                raise
            reason = said.getvalue().rpartition("error: ")[2].strip()
            raise click.UsageError(f"Snakemake refuses the command: {reason}") from None
