# What audit.smk reads besides the default run, and how it marks its outputs.

from spmoe.report.audit.page_names import PAGES
from spmoe.study.running.source import sha256

FURTHER_SUMMARIES = {
    **{
        name: f"{RESULTS}/{name}/summary.json"
        for name in ("sensitivity", "theory", "other_methods", "extensions")
    },
    "precise": rules.summarize_precise.output.claims,
}


def awaited_summaries(wildcards):
    """The summaries of the further analyses that this command asks for."""
    asked_for = INVOCATION.targets()
    return [path for target, path in FURTHER_SUMMARIES.items() if target in asked_for]


def shown_summaries(wildcards):
    """The checksum of each summary that the report may show.

    Those that were not asked for are no inputs, or an outdated one would make the default run
    repeat its analysis. Snakemake calls this again as the job starts, when the inputs exist.
    """
    paths = map(Path, FURTHER_SUMMARIES.values())
    return {path.as_posix(): sha256(path) for path in paths if path.is_file()}


def audit_output(name, caption):
    return report(
        f"{RESULTS}/{name}",
        caption=f"../report/{caption}.rst",
        category="Audit",
        labels={"Item": Path(name).name},
    )
