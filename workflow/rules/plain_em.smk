# The simulations' data sets by plain EM from one start, which the audit tries as an explanation.


rule fit_plain_em:
    output:
        f"{RESULTS}/plain_em/{{case}}/{{first}}-{{last}}.csv",
    log:
        f"{RESULTS}/logs/fit_plain_em/{{case}}.{{first}}-{{last}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_plain_em/{{case}}.{{first}}-{{last}}.tsv"
    priority: 9
    conda:
        ENVIRONMENT
    threads: workers_for(len(SPANS))
    resources:
        mem_mb=fitting_memory(max(config["simulation"]["sample_sizes"])),
        runtime=block_minutes,
        work=lambda wildcards: math.ceil(block_seconds(wildcards) / 2),
    params:
        # All of the paper's methods, so that a change of `methods` does not repeat it.
        settings=lambda wildcards: block_settings(wildcards, PAPER_METHODS)
        | {"plain_em": config["plain_em"]},
        code=code_of("fit_plain_em"),
    script:
        "../scripts/fit_plain_em.py"


# One method at one sample size is about a quarter of plain EM's work, and an eighth of a block's.
VARIANT_SECONDS = simulation_seconds(
    sum(map(len, config["plain_em_variants"].values()))
    * len(MODEL_CASES)
    * config["replications"]
    * sum(config["simulation"]["sample_sizes"])
    / 8
)


rule vary_plain_em:
    output:
        simulation=f"{RESULTS}/simulation/plain_em_variants.csv",
        tone=f"{RESULTS}/tone/plain_em_variants.csv",
    log:
        f"{RESULTS}/logs/vary_plain_em.log",
    benchmark:
        f"{RESULTS}/timings/vary_plain_em.tsv"
    priority: 5
    conda:
        ENVIRONMENT
    threads: workers_for(1)
    resources:
        mem_mb=fitting_memory(config["simulation"]["selection_size"]),
        runtime=growing(5 + 9 * VARIANT_SECONDS / 60),
        work=VARIANT_SECONDS,
    params:
        settings=study_settings(with_only(config, ["normal"]))
        | {key: config[key] for key in ("tone", "plain_em", "plain_em_variants")},
        code=code_of("vary_plain_em"),
    script:
        "../scripts/vary_plain_em.py"
