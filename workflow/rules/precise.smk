# The simulations with many more replications, to decide the paper's claims: `snakemake precise`.

from spmoe.study.simulation import precise as precise_study

PRECISE_BLOCKS = precise_study.precise_blocks(STUDY, SIMULATION_CODE)
FRESH_BLOCKS = precise_study.fresh_blocks(config)


rule summarize_precise:
    input:
        blocks=[f"{RESULTS}/{block.file}" for block in PRECISE_BLOCKS],
        plain_em=plain_em_files(FRESH_BLOCKS),
    output:
        **{name: f"{RESULTS}/precise/{file}" for name, file in precise_study.OUTPUTS.items()},
    log:
        f"{RESULTS}/logs/summarize_precise.log",
    benchmark:
        f"{RESULTS}/timings/summarize_precise.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(600 + config["precise"]["replications"] * len(CASES) / 50),
        runtime=growing(10),
    params:
        settings=study_settings(precise_study.precise_config(config)),
        cases=lambda wildcards: list(config["cases"]),
        margins=config["margins"],
        plain_em=config["plain_em"],
        main_replications=config["replications"],
        blocks=[tuple(block) for block in PRECISE_BLOCKS],
        fresh_blocks=[tuple(block) for block in FRESH_BLOCKS],
        simulation_code=SIMULATION_CODE,
        code=code_of("summarize_precise"),
    script:
        "../scripts/summarize_precise.py"


rule precise:
    """The comparisons behind the simulation claims, at `precise.replications`."""
    input:
        rules.summarize_precise.output,
