# From the blocks and the real-data fits to every number of the paper's tables.

TARGETS.append(f"{RESULTS}/estimates.csv")


rule summarize:
    input:
        blocks=BLOCK_FILES,
        plain_em=plain_em_files(SPANS),
        real_data=[
            f"{RESULTS}/{folder}/estimates.csv"
            for folder in ("tone", *SURVEYS)
            if folder in ("tone", "knhanes")
        ],
    output:
        estimates=f"{RESULTS}/estimates.csv",
        error_details=f"{RESULTS}/simulation/error_details.csv",
        failures=f"{RESULTS}/simulation/failures.csv",
        plain_em=f"{RESULTS}/simulation/plain_em.csv",
        study=f"{RESULTS}/study.json",
    log:
        f"{RESULTS}/logs/summarize.log",
    benchmark:
        f"{RESULTS}/timings/summarize.tsv"
    priority: 8
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400 + config["replications"] * len(CASES) / 50),
        runtime=growing(5),
    params:
        settings=study_settings(STUDY),
        # A mapping compares equal in any order, and the tables do not.
        order=lambda wildcards: [*config["cases"], *all_methods(config)],
        real_survey="knhanes" in SURVEYS,
        blocks=[tuple(block) for block in BLOCKS],
        simulation_code=SIMULATION_CODE,
        code=code_of("summarize"),
    script:
        "../scripts/summarize.py"
