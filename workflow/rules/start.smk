# What happens when a run starts and ends. Parsing, a dry run and a lint change nothing.

import atexit
import os
from contextlib import ExitStack

from snakemake.settings.enums import Quietness

from spmoe.cli.run_display.ending import Ending
from spmoe.study.running import working_folder
from spmoe.study.running.jobs import CORES_VARIABLE, SCHEDULER_VARIABLE

WORKING_FOLDER = Path.cwd()


def closing_lines():
    """The audit's headline and the report's path, if this command brought them up to date."""
    headline = WORKING_FOLDER / rules.audit.output.headline
    if not (any(job.name == "audit" for job in workflow.dag.jobs) and headline.is_file()):
        return [f"The results are in {WORKING_FOLDER / RESULTS}"]
    lines = headline.read_text(encoding="utf-8").splitlines()
    return [*lines, f"Report: {WORKING_FOLDER / rules.audit.output.page}"]


def planned_jobs():
    """The rule and the rough CPU seconds of each job, for the progress bar."""
    return {
        job.jobid: (job.name, job.resources.work if "work" in job.rule.resources else 3)
        for job in workflow.dag.needrun_jobs()
        if not job.is_norun
    }


def prepare_to_start_jobs():
    os.environ[SCHEDULER_VARIABLE] = str(os.getpid())
    sys.executable = working_folder.shell_safe_python()


if not workflow.is_main_process:
    prepare_to_start_jobs()  # This process runs one job on a cluster's node, and calls no hook.
elif not (
    workflow.output_settings.dryrun or Quietness.ALL in (workflow.output_settings.quiet or ())
):
    logger.addHandler(Ending(closing_lines, workflow.logger_manager.get_logfile()))


onstart:
    until_exit = ExitStack()
    atexit.register(until_exit.close)
    try:
        after_kill = until_exit.enter_context(working_folder.locked(WORKING_FOLDER / RESULTS))
    except ValueError as error:
        raise WorkflowError(str(error)) from None
    prepare_to_start_jobs()
    os.environ[CORES_VARIABLE] = str(workflow.resource_settings.cores or "")
    logger.info("The run starts.", extra={"planned_jobs": planned_jobs(), "run_logs": log})
    if after_kill:
        logger.warning("The last run here was killed. Its finished jobs are kept.")
    if "knhanes_synthetic" in SURVEYS:
        logger.warning(
            "Tables 6-7 and Figures 3-5 use synthetic data: for the real ones, download "
            "hn21_all.sas7bdat from https://knhanes.kdca.go.kr and list it under "
            "surveys.knhanes.files in the config."
        )
