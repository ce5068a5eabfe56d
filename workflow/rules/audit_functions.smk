# What audit.smk reads besides the default run, and how it marks its outputs.

from spmoe.study.source import sha256

FURTHER_TARGETS = ("sensitivity", "theory", "extensions")


def awaited_summaries(wildcards):
    """The summaries of the further analyses that this command asks for."""
    asked_for = [target for target in FURTHER_TARGETS if target in workflow.dag_settings.targets]
    return [f"{RESULTS}/{target}/summary.json" for target in asked_for]


def shown_summaries(wildcards):
    """The checksum of each summary that the report shows.

    Those that were not asked for are no inputs, or an outdated one would make the default run
    repeat its analysis. Snakemake calls this again as the job starts, when the inputs exist.
    """
    paths = [Path(RESULTS, target, "summary.json") for target in FURTHER_TARGETS]
    return {path.as_posix(): sha256(path) for path in paths if path.is_file()}


def audit_output(name, caption):
    return report(
        f"{RESULTS}/{name}",
        caption=f"../report/{caption}.rst",
        category="Audit",
        labels={"Item": Path(name).name},
    )
