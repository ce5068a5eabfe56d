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
        settings=lambda wildcards: block_settings(wildcards, PAPER_METHODS),
        code=code_of("fit_plain_em"),
    script:
        "../scripts/fit_plain_em.py"
