# The comparison with the paper, the report and the record of the run.


include: "audit_functions.smk"


rule audit:
    input:
        files=[
            *BLOCK_FILES,
            *rules.summarize_simulations.output,
            *rules.summarize.output,
            *TONE_FILES,
            *SURVEY_FILES,
            *(f"{RESULTS}/{survey}/alternatives.csv" for survey in SURVEYS),
            *RENDERED,
        ],
        variants=rules.vary_plain_em.output,
        further=awaited_summaries,
    output:
        audit_output("audit/cells.csv", "cells"),
        audit_output("audit/claims.csv", "claims"),
        audit_output("audit/comparisons.csv", "claims"),
        audit_output("audit/consistency.csv", "consistency"),
        audit_output("audit/overview.png", "page"),
        audit_output("provenance.json", "provenance"),
        [f"{RESULTS}/audit/table{number}.png" for number in (1, 2, 3)],
        [audit_output(name, "evidence") for name in PAGES if name != "report.html"],
        page=audit_output("report.html", "page"),
        headline=f"{RESULTS}/audit/headline.txt",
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
        settings={
            key: checked_config[key] for key in config if key not in ("block_size", "workers")
        },
        surveys=list(SURVEYS),
        summaries=shown_summaries,
        code=code_of("audit"),
    script:
        "../scripts/audit.py"


AUDITED = list(rules.audit.output)
