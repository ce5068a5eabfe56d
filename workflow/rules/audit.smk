# The comparison with the paper, the report and the record of the run.

import hashlib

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
            shown[path] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return shown


def audit_output(name, caption):
    return report(
        f"{RESULTS}/{name}",
        caption=f"../report/{caption}.rst",
        category="Audit",
        labels={"Item": Path(name).name},
    )


rule audit:
    input:
        files=[*BLOCK_FILES, *rules.summarize.output, *TONE_FILES, *SURVEY_FILES, *RENDERED],
        further=awaited_summaries,
    output:
        audit_output("audit/cells.csv", "cells"),
        audit_output("audit/claims.csv", "claims"),
        audit_output("audit/comparisons.csv", "claims"),
        audit_output("audit/overview.png", "page"),
        audit_output("provenance.json", "provenance"),
        [f"{RESULTS}/audit/table{number}.png" for number in (1, 2, 3)],
        page=audit_output("report.html", "page"),
    log:
        f"{RESULTS}/logs/audit.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(600 + config["replications"] * len(CASES) / 50),
        runtime=growing(5),
    params:
        # How the work is shared out changes no result, so it should not redo the audit.
        settings={key: config[key] for key in config if key not in ("block_size", "workers")},
        surveys=list(SURVEYS),
        summaries=shown_summaries,
        code=TABLE_CODE
        + FIGURE_CODE
        + code_hash("report/audit", "report/appendix.py", "report/paper_values.csv"),
    script:
        "../scripts/audit.py"


AUDITED = list(rules.audit.output)
os.environ["SPMOE_CORES"] = str(workflow.resource_settings.cores or "")
