# The checked config, and the names that all rule files share.

import math
import re
import sys
import time

from snakemake.exceptions import WorkflowError

from spmoe.cli.snakemake_options import refuse_dropped_config
from spmoe.study.simulation import batches, block_plan
from spmoe.study.competitors.programs import with_checksums
from spmoe.study.config.loading import load_config, survey_folders
from spmoe.study.config.settings import (
    PAPER_METHODS,
    all_methods,
    case_settings,
    is_drawn,
    study_settings,
    with_only,
    without_drawn_cases,
)
from spmoe.study.running.snakemake_internals import Invocation
from spmoe.study.running.source import code_hash, script_hash, simulation_code_hash

INVOCATION = Invocation(workflow)

# In place of `configfile:`, whose merging cannot tell a user's setting from a default.
try:
    refuse_dropped_config(sys.argv)
    if INVOCATION.replaces_config:
        raise ValueError("--replace-workflow-config cannot be used. Set unwanted entries to null.")
    checked_config = load_config(*INVOCATION.config_files, **INVOCATION.config_changes)
    STUDY = with_checksums(checked_config)
except ValueError as error:
    raise WorkflowError(str(error)) from None
config.clear()
# Only the simulations, which read STUDY, can use a case whose model the config does not hold.
config.update(without_drawn_cases(checked_config))

RESULTS = Path(config["results"]).as_posix()
ENVIRONMENT = str(ROOT / "workflow/envs/jobs.yaml")
SURVEYS = survey_folders(config)
CASES = {block_plan.slug(case): case for case in STUDY["cases"]}
MODEL_CASES = [folder for folder, case in CASES.items() if not is_drawn(STUDY, case)]
METHODS = {block_plan.method_folder(method): method for method in all_methods(config)}
FIT_SETTINGS = {key: config[key] for key in ("seed", "methods", "estimator", "criteria")}

# The outputs of the default run. Each rule file adds its own.
TARGETS = []


wildcard_constraints:
    survey=f"(?:{'|'.join(SURVEYS) or '(?!)'})",
    case=f"(?:{'|'.join(MODEL_CASES) or '(?!)'})",
    method=f"(?:{'|'.join(METHODS)})",
    first=r"\d+",
    last=r"\d+",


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
    cores = 1 if INVOCATION.on_cluster else INVOCATION.cores or 1
    return 1 if n_jobs >= 4 * cores else cores // math.gcd(cores, n_jobs)


def fitting_memory(rows):
    """Megabytes for a job whose workers each fit `rows` rows, doubled with each retry.

    The fixed part holds a cold compile and the two Snakemake processes around a Slurm job.
    """
    return lambda wildcards, threads, attempt: math.ceil(
        (1000 + threads * (200 + rows / 500)) * 2 ** (attempt - 1)
    )


def starts(settings):
    """About how many starts a fit makes under this part of the config."""
    return 30 if settings["n_init"] == "auto" else settings["n_init"]


def simulation_seconds(rows):
    """Roughly the CPU time of every method's fits to data sets with so many rows in all.

    As the resource `work`, it is a job's share of the progress bar. The default is 3 seconds.
    """
    return math.ceil(2 + rows * starts(config["estimator"]) / 36_000)


def block_seconds(wildcards):
    replications = int(wildcards.last) - int(wildcards.first) + 1
    return simulation_seconds(replications * sum(config["simulation"]["sample_sizes"]))


def block_minutes(wildcards, threads, attempt):
    """Start-up and a cold compile, then many times the measured cost of the fits."""
    return math.ceil((5 + 9 * block_seconds(wildcards) / 60 / threads) * 2 ** (attempt - 1))


def block_settings(wildcards, methods):
    """What the fits of these methods in the job's case depend on."""
    case = CASES.get(wildcards.case, wildcards.case)  # An export may name the case itself.
    return case_settings(with_only(STUDY, methods), case)


def competitor_seconds(method, replications):
    """The time to ask of a cluster for a competitor: a tenth of its time limit for each fit."""
    if method not in config["competitors"]:
        return 0
    simulation = config["simulation"]
    n_fits = replications * (len(simulation["experts"]) + len(simulation["sample_sizes"]) - 1)
    return n_fits * config["competitor_time_limit"] / 10


def method_minutes(wildcards, threads, attempt):
    replications = int(wildcards.last) - int(wildcards.first) + 1
    seconds = competitor_seconds(METHODS[wildcards.method], replications) / threads
    return block_minutes(wildcards, threads, attempt) + math.ceil(seconds / 60 * 2 ** (attempt - 1))


def fitting_seconds(block):
    """As `block_seconds`, without the start of a job."""
    rows = len(block.replications) * sum(config["simulation"]["sample_sizes"])
    return rows * starts(config["estimator"]) / 36_000


def batch_files(missing):
    """The output of each job that fits these blocks: enough jobs for the cores, and none long.

    The names are new each time, since the blocks alone say what has been done.
    """
    jobs, longest = (8, 120) if INVOCATION.on_cluster else (INVOCATION.cores or 1, 900)
    limit = min(longest, sum(map(fitting_seconds, missing)) / jobs)
    planned = batches.plan_batches(STUDY, missing, fitting_seconds, limit)
    name = "{0.start}-{0.stop}.{0.first}-{0.last}.{1}"
    return [f"{RESULTS}/batches/{name.format(batch, time.time_ns())}" for batch in planned]


def batch_blocks(wildcards):
    batch = batches.Batch(*(int(wildcards[name]) for name in batches.Batch._fields))
    return batch.blocks(STUDY, SIMULATION_CODE)


def batch_seconds(wildcards):
    return math.ceil(2 + sum(map(fitting_seconds, batch_blocks(wildcards))))


def batch_minutes(wildcards, threads, attempt):
    """As `method_minutes`, for all the blocks of a batch."""
    seconds = sum(
        9 * fitting_seconds(block) + competitor_seconds(block.method, len(block.replications))
        for block in batch_blocks(wildcards)
    )
    return math.ceil((5 + seconds / 60 / threads) * 2 ** (attempt - 1))


def exportable_cases():
    """A pattern for each case's folder, and for its own name if that can be a folder's."""
    names = [name for name in STUDY["cases"] if not re.search(r"[/\\{}<>]|^\.+$", name)]
    return f"(?:{'|'.join(map(re.escape, dict.fromkeys([*CASES, *names])))})"


def plain_em_files(blocks):
    return [f"{RESULTS}/plain_em/{block.file.partition('/')[2]}" for block in blocks]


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


def survey_seconds(wildcards, n_fits):
    """For so many fits of each method. The size of a real file is unknown until it is read."""
    spec = SURVEYS[wildcards.survey]
    return math.ceil(2 + n_fits * spec.get("synthetic_rows", 5000) * starts(spec) / 30_000)


def reading_memory(wildcards, input, attempt):
    return math.ceil((500 + 10 * input.size_mb) * 2 ** (attempt - 1))
