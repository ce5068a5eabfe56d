# What audit.smk reads besides the default run, and how it marks its outputs.

from spmoe.study.source import sha256

FURTHER_TARGETS = ("sensitivity", "theory", "extensions")


def awaited_summaries(wildcards):
    """The summaries of the further analyses that this command asks for."""
    asked_for = [target for target in FURTHER_TARGETS if target in workflow.dag_settings.targets]
    return [f"{RESULTS}/{target}/summary.json" for target in asked_for]


def shown_summaries(wildcards):
    """Each summary that the report shows, with its checksum if an earlier command made it.

    Those are not inputs, or an outdated one would make the default run repeat its analysis.
    """
    shown = {}
    for target in FURTHER_TARGETS:
        path = f"{RESULTS}/{target}/summary.json"
        if path in awaited_summaries(wildcards):
            shown[path] = ""
        elif Path(path).is_file():
            shown[path] = sha256(Path(path))
    return shown


def audit_output(name, caption):
    return report(
        f"{RESULTS}/{name}",
        caption=f"../report/{caption}.rst",
        category="Audit",
        labels={"Item": Path(name).name},
    )
