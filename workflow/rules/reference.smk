# The committed copy of a full run.


rule reference:
    """On request, bring the run up to date and copy it to results/reference."""

    # It declares no output, so that Snakemake never judges or deletes committed files.
    input:
        TARGETS,
        RENDERED,
        AUDITED,
    log:
        f"{RESULTS}/logs/reference.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400),
        runtime=growing(2),
    params:
        results=lambda wildcards: RESULTS,
        surveys=list(SURVEYS),
        margins=config["margins"],
    script:
        "../scripts/reference.py"
