# From the blocks and the real-data fits to every number of the paper's tables.

TARGETS.append(f"{RESULTS}/estimates.csv")


rule summarize_simulations:
    input:
        FITTED,
    output:
        estimates=f"{RESULTS}/simulation/estimates.csv",
        error_details=f"{RESULTS}/simulation/error_details.csv",
        failures=f"{RESULTS}/simulation/failures.csv",
        study=f"{RESULTS}/study.json",
    log:
        f"{RESULTS}/logs/summarize_simulations.log",
    benchmark:
        f"{RESULTS}/timings/summarize_simulations.tsv"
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
        order=lambda wildcards: [*STUDY["cases"], *all_methods(config)],
        blocks=[tuple(block) for block in BLOCKS],
        simulation_code=SIMULATION_CODE,
        code=code_of("summarize_simulations"),
    script:
        "../scripts/summarize_simulations.py"


rule summarize:
    input:
        study=rules.summarize_simulations.output.study,
        estimates=[
            f"{RESULTS}/{folder}/estimates.csv"
            for folder in ("simulation", "tone", *SURVEYS)
            if folder in ("simulation", "tone", "knhanes")
        ],
        plain_em=plain_em_files(SPANS),
    output:
        estimates=f"{RESULTS}/estimates.csv",
        plain_em=f"{RESULTS}/simulation/plain_em.csv",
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
        real_survey="knhanes" in SURVEYS,
        plain_em=[tuple(span) for span in SPANS],
        code=code_of("summarize"),
    script:
        "../scripts/summarize.py"
