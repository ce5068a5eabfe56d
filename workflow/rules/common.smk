# The checked config, and the names that all rule files share.

import math
import os
import re
import sys

from snakemake.exceptions import WorkflowError

from spmoe.study import block_plan, runs
from spmoe.study.config import checked, survey_folders
from spmoe.study.jobs import SCHEDULER_VARIABLE
from spmoe.study.settings import case_settings, study_settings
from spmoe.study.source import code_hash, script_hash, simulation_code_hash

try:
    checked_config = checked(config)
except ValueError as error:
    raise WorkflowError(str(error)) from None
config.clear()
config.update(checked_config)

RESULTS = Path(config["results"]).as_posix()
ENVIRONMENT = str(ROOT / "environment.yml")
SURVEYS = survey_folders(config)
FIT_SETTINGS = {key: config[key] for key in ("seed", "methods", "estimator", "criteria")}
ON_CLUSTER = workflow.non_local_exec or workflow.remote_exec

# The outputs of the default run. Each rule file adds its own.
TARGETS = []

os.environ[SCHEDULER_VARIABLE] = str(os.getpid())
sys.executable = runs.shell_safe_python()
if workflow.is_main_process and runs.register_run(Path(RESULTS)):
    logger.warning("The last run here was killed. Its finished jobs are kept.")


wildcard_constraints:
    survey=f"(?:{'|'.join(SURVEYS) or '(?!)'})",


def code_of(script):
    """The hash of the code that a script imports, as a parameter, so that a change reruns it."""
    return script_hash(ROOT / f"workflow/scripts/{script}.py")


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: math.ceil(amount * 2 ** (attempt - 1))


def workers_for(n_jobs):
    """Threads for each of `n_jobs` equal jobs.

    Jobs side by side load their libraries side by side, so a job gets only as many workers as it
    takes to keep every core busy to the end.
    """
    if config["workers"] != "auto":
        return config["workers"]
    cores = 1 if ON_CLUSTER else workflow.resource_settings.cores or 1
    return 1 if n_jobs >= 4 * cores else cores // math.gcd(cores, n_jobs)


def fitting_memory(rows):
    """Megabytes for a job whose workers each fit `rows` rows, doubled with each retry."""
    return lambda wildcards, threads, attempt: math.ceil(
        (400 + threads * (200 + rows / 500)) * 2 ** (attempt - 1)
    )


def starts(settings):
    """About how many starts a fit makes under this part of the config."""
    return 30 if settings["n_init"] == "auto" else settings["n_init"]


def block_minutes(wildcards, threads, attempt):
    """Start-up and a cold compile, then a few times the measured cost of the fits."""
    replications = int(wildcards.last) - int(wildcards.first) + 1
    rows = sum(config["simulation"]["sample_sizes"])
    seconds = replications * rows * starts(config["estimator"]) / 4000
    return math.ceil((5 + seconds / 60 / threads) * 2 ** (attempt - 1))


def survey_files(wildcards):
    files = [str(Path(file).expanduser()) for file in SURVEYS[wildcards.survey]["files"]]
    return files or [SYNTHETIC_SURVEY]


def survey_spec_without(*keys):
    """The survey's entry as a parameter, less the keys that do not affect the rule."""
    return lambda wildcards: {
        key: value for key, value in SURVEYS[wildcards.survey].items() if key not in keys
    }


def survey_workers(wildcards):
    return workers_for(2 if SURVEYS[wildcards.survey]["synthetic"] else 1)


def reading_memory(wildcards, input, attempt):
    return math.ceil((500 + 10 * input.size_mb) * 2 ** (attempt - 1))
