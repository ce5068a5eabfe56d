# What happens when a run starts and ends. Parsing, a dry run and a lint change nothing.

import atexit
import os
import shutil
from contextlib import ExitStack

from spmoe.cli.run_display.ending import Ending
from spmoe.study.running import working_folder
from spmoe.study.running.jobs import CORES_VARIABLE, SCHEDULER_VARIABLE
from spmoe.study.running.snakemake_internals import avoid_unwritable_cache, start_scripts_with

WORKING_FOLDER = Path.cwd()


def closing_lines():
    """The audit's headline and the reports' paths, if this command brought them up to date."""
    lines = []
    if "render_comparison" in INVOCATION.needed_rules():
        lines.append(f"Report: {WORKING_FOLDER / rules.render_comparison.output.page}")
    headline = WORKING_FOLDER / rules.audit.output.headline
    if not ("audit" in INVOCATION.needed_rules() and headline.is_file()):
        return lines or [f"The results are in {WORKING_FOLDER / RESULTS}"]
    lines += headline.read_text(encoding="utf-8").splitlines()
    return [*lines, f"Report: {WORKING_FOLDER / rules.audit.output.page}"]


def rehearse():
    """Try each user's file that has work to do, and return what to warn of."""
    from spmoe.study.simulation.rehearsal import check_competitor, check_generators

    if "summarize_precise" in INVOCATION.needed_rules() and not MODEL_CASES:
        raise ValueError("The target precise tests the paper's claims. Keep one of its cases.")
    drawn = MISSING_BLOCKS if INVOCATION.planned_wildcards("run") else []
    remarks = check_generators(STUDY, dict.fromkeys(block.case for block in drawn))
    planned = {METHODS[folder] for folder in INVOCATION.planned_wildcards("method")}
    planned |= {block.method for block in drawn}
    for name in config["competitors"]:
        if name in planned:
            remarks += check_competitor(STUDY, name)
    if INVOCATION.planned_wildcards("part") & R_PARTS:
        from spmoe.study.further.other_methods import check_flexmix

        check_flexmix(STUDY)
    return remarks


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
        remarks = rehearse()
    except ValueError as error:
        raise WorkflowError(str(error)) from None
    shutil.rmtree(
        WORKING_FOLDER / RESULTS / "batches", ignore_errors=True
    )  # earlier runs' marks
    prepare_to_start_jobs()
    os.environ[CORES_VARIABLE] = str(INVOCATION.cores or "")
    planned = INVOCATION.planned_jobs(default_work=3)
    logger.info("The run starts.", extra={"planned_jobs": planned, "run_logs": log})
    for remark in remarks:
        logger.warning(remark)
    if after_kill:
        logger.warning("The last run here was killed. Its finished jobs are kept.")
    if "synthesize_survey" in INVOCATION.needed_rules():
        logger.warning(
            "Tables 6-7 and Figures 3-5 use synthetic data: for the real ones, download "
            "hn21_all.sas7bdat from https://knhanes.kdca.go.kr and list it under "
            "surveys.knhanes.files in the config."
        )
