# The tone perception data, with and without outliers.

TONE_FILES = expand(
    "{results}/tone/{name}.csv",
    results=RESULTS,
    name=["fits", "parameters", "estimates", "clusters", "optima", "label_changes"]
    + ["plain_em", "scale_bounds"],
)

TARGETS += TONE_FILES


rule fit_tone:
    output:
        TONE_FILES,
    log:
        f"{RESULTS}/logs/fit_tone.log",
    benchmark:
        f"{RESULTS}/timings/fit_tone.tsv"
    priority: 5
    conda:
        ENVIRONMENT
    threads: workers_for(2)
    resources:
        mem_mb=fitting_memory(200),
        runtime=growing(5 + starts(config["tone"]) / 100),
        work=15,
    params:
        settings=FIT_SETTINGS | {key: config[key] for key in ("tone", "plain_em")},
        code=code_of("fit_tone"),
    script:
        "../scripts/fit_tone.py"
