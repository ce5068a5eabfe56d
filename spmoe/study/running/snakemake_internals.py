"""All that we rely on in Snakemake beyond its documented interface.

That is the entry points of its command, the attributes of its workflow object, the fields and
wording of its log, and its state folder. tests/workflow/test_internals.py fails when one of them
changes, and pyproject.toml caps the version at the newest that passed.
"""

import io
import logging
import os
import re
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from types import ModuleType
from typing import Any

import platformdirs
from snakemake.cli import args_to_api, parse_args
from snakemake.logging import get_event
from snakemake.settings.enums import Quietness
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

STATE_FOLDER = Path(".snakemake")
LOCK_FOLDER = STATE_FOLDER / "locks"  # `snakemake --unlock` empties it

# Each of these asks for something that only Snakemake's own output has.
_OUTPUT_OPTIONS = ("dryrun", "verbose", "printshellcmds", "show_failed_logs", "debug", "debug_dag")


class RefusedCommandError(Exception):
    """Snakemake cannot parse the command."""


def run_command(words: list[str], display: ModuleType | None) -> bool:
    """Run `snakemake WORDS` in this process, and return whether it succeeded.

    `display` is a logger plugin, which replaces Snakemake's output unless the words ask for that.
    """
    sys.argv = ["snakemake", *words]  # The Snakefile checks the command.
    parser, options = _parsed(words)
    wants_own = options.quiet is not None or any(vars(options)[o] for o in _OUTPUT_OPTIONS)
    if display and not (wants_own or options.logger):
        LoggerPluginRegistry().register_plugin("snakemake_logger_plugin_spmoe", display)
        options.logger = ["spmoe"]
    return args_to_api(options, parser)


def _parsed(words: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Snakemake's reading of the command, without its note on profiles or its pages of usage."""
    with redirect_stderr(io.StringIO()) as said:
        try:
            return parse_args(words)
        except SystemExit as stop:
            if not stop.code:
                raise
            raise RefusedCommandError(said.getvalue().rpartition("error: ")[2].strip()) from None


def start_scripts_with(python: str) -> None:
    """Snakemake starts a rule's script with `sys.executable`, which it pastes into a shell."""
    sys.executable = python


def avoid_unwritable_cache() -> None:
    """Give child processes a cache in the state folder, if the user's own cannot be written.

    On a node, the Slurm plugin starts a second Snakemake, which ignores the profile's
    `shared-fs-usage` and stops unless it can write to the user's cache.
    """
    try:
        tempfile.TemporaryFile(
            dir=platformdirs.user_cache_dir("snakemake", ensure_exists=True)
        ).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(STATE_FOLDER.resolve() / "cache")


class Invocation:
    """What the rule files need to know of the command, from the Snakefile's `workflow` object."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        given, output = workflow.config_settings, workflow.output_settings
        self.config_files: list[Path] = list(given.configfiles)
        self.config_changes: dict[str, Any] = dict(given.config)
        self.replaces_config: bool = given.replace_workflow_config
        self.cores: int | None = workflow.resource_settings.cores
        self.on_cluster = bool(workflow.non_local_exec or workflow.remote_exec)
        # False in the Snakemake process that runs one job on a cluster's node.
        self.is_scheduler: bool = workflow.is_main_process
        self.is_silent: bool = output.dryrun or Quietness.ALL in (output.quiet or ())

    def targets(self) -> set[str]:
        return set(self._workflow.dag_settings.targets)

    def log_files(self) -> list[str]:
        return list(self._workflow.logger_manager.get_logfile())

    def needed_rules(self) -> set[str]:
        """The rules behind the targets, whether or not they are up to date."""
        return {job.name for job in self._workflow.dag.jobs}

    def planned_wildcards(self, name: str) -> set[str]:
        """The values of a wildcard among the jobs that will run."""
        jobs = self._workflow.dag.needrun_jobs()
        return {job.wildcards_dict[name] for job in jobs if name in job.wildcards_dict}

    def planned_jobs(self, default_work: float) -> dict[int, tuple[str, float]]:
        """The rule and the resource `work` of each job that will run."""
        return {
            job.jobid: (
                job.name,
                job.resources.work if "work" in job.rule.resources else default_work,
            )
            for job in self._workflow.dag.needrun_jobs()
            if not job.is_norun
        }


class EventKind(Enum):
    RUN_STARTED = auto()
    UP_TO_DATE = auto()
    JOB_STARTED = auto()
    JOB_FINISHED = auto()
    JOB_FAILED = auto()
    ERROR = auto()
    WARNING = auto()
    NOISE = auto()  # said on every run, and of no use to our users
    OTHER = auto()


@dataclass(frozen=True)
class Event:
    """A record of Snakemake's log. The last three fields are set for the events of a job."""

    kind: EventKind
    job: int = -1
    rule: str = ""
    logs: tuple[Path, ...] = ()


# Messages that carry no event of their own, by their first words.
_KINDS_BY_TEXT = {
    "Nothing to be done": EventKind.UP_TO_DATE,
    "Assuming unrestricted shared filesystem": EventKind.NOISE,
    # The Slurm plugin logs these as mere information, though they undo a setting of the profile.
    "Falling back to 'sacct'": EventKind.WARNING,
    "'sacct' unavailable": EventKind.WARNING,
}


def event_of(record: Any) -> Event:
    match get_event(record):
        case LogEvent.WORKFLOW_STARTED:
            return Event(EventKind.RUN_STARTED)
        case LogEvent.JOB_INFO:
            return _job_event(EventKind.JOB_STARTED, record)
        case LogEvent.JOB_ERROR:
            return _job_event(EventKind.JOB_FAILED, record)
        case LogEvent.JOB_FINISHED:
            return Event(EventKind.JOB_FINISHED, record.job_id)
        case LogEvent.ERROR:
            return Event(EventKind.ERROR)
    for words, kind in _KINDS_BY_TEXT.items():
        if record.getMessage().startswith(words):
            return Event(kind)
    return Event(EventKind.WARNING if record.levelno == logging.WARNING else EventKind.OTHER)


def _job_event(kind: EventKind, record: Any) -> Event:
    logs = tuple(Path(log).resolve() for log in record.log)
    return Event(kind, record.jobid, record.rule_name, logs)


def is_interrupted() -> bool:
    """For a log handler: Snakemake catches Ctrl-C itself, and logs while it does so."""
    return isinstance(sys.exception(), KeyboardInterrupt)


def without_place(error: str) -> str:
    """One of Snakemake's errors, less the line that names its class and place in the Snakefile."""
    return re.sub(r"\AWorkflowError.*:\n", "Error: ", error.strip())
