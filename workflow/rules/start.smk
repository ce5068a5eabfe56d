# What happens when a run starts and ends. Parsing, a dry run and a lint change nothing.

import atexit
import os
from contextlib import ExitStack

from spmoe.cli.run_display.ending import Ending
from spmoe.study.running import working_folder
from spmoe.study.running.jobs import CORES_VARIABLE, SCHEDULER_VARIABLE
from spmoe.study.running.snakemake_internals import avoid_unwritable_cache, start_scripts_with

WORKING_FOLDER = Path.cwd()


def closing_lines():
    """The audit's headline and the report's path, if this command brought them up to date."""
    headline = WORKING_FOLDER / rules.audit.output.headline
    if not ("audit" in INVOCATION.needed_rules() and headline.is_file()):
        return [f"The results are in {WORKING_FOLDER / RESULTS}"]
    lines = headline.read_text(encoding="utf-8").splitlines()
    return [*lines, f"Report: {WORKING_FOLDER / rules.audit.output.page}"]


def check_competitors():
    """Try each competitor that has fits to make, so that a mistake in its file starts no job."""
    from spmoe.study.competitors.fits import check_competitor
    from spmoe.study.further.other_methods import check_flexmix

    planned = {METHODS[folder] for folder in INVOCATION.planned_wildcards("method")}
    for name in config["competitors"]:
        if name in planned:
            check_competitor(STUDY, name)
    if INVOCATION.planned_wildcards("part") & R_PARTS:
        check_flexmix(config)


def prepare_to_start_jobs():
    os.environ[SCHEDULER_VARIABLE] = str(os.getpid())
    start_scripts_with(working_folder.shell_safe_python())


if not INVOCATION.is_scheduler:
    prepare_to_start_jobs()  # This process runs one job on a cluster's node, and calls no hook.
    avoid_unwritable_cache()
elif not INVOCATION.is_silent:
    logger.addHandler(Ending(closing_lines, INVOCATION.log_files()))


onstart:
    until_exit = ExitStack()
    atexit.register(until_exit.close)
    try:
        after_kill = until_exit.enter_context(working_folder.locked(WORKING_FOLDER / RESULTS))
        check_competitors()
    except ValueError as error:
        raise WorkflowError(str(error)) from None
    prepare_to_start_jobs()
    os.environ[CORES_VARIABLE] = str(INVOCATION.cores or "")
    planned = INVOCATION.planned_jobs(default_work=3)
    logger.info("The run starts.", extra={"planned_jobs": planned, "run_logs": log})
    if after_kill:
        logger.warning("The last run here was killed. Its finished jobs are kept.")
    if "knhanes_synthetic" in SURVEYS:
        logger.warning(
            "Tables 6-7 and Figures 3-5 use synthetic data: for the real ones, download "
            "hn21_all.sas7bdat from https://knhanes.kdca.go.kr and list it under "
            "surveys.knhanes.files in the config."
        )
