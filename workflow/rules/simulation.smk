# Simulations 1-3. A job draws a block of a case's data sets and fits every model to them.

BLOCKS = block_plan.plan_blocks(config)
BLOCK_FILES = [f"{RESULTS}/{block.file}" for block in BLOCKS]
CASES = {block_plan.slug(case): case for case in config["cases"]}
SIMULATION_CODE = simulation_code_hash()

TARGETS += BLOCK_FILES


rule fit_block:
    output:
        f"{RESULTS}/replications/{{case}}/{{first}}-{{last}}.csv",
    log:
        f"{RESULTS}/logs/fit_block/{{case}}.{{first}}-{{last}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_block/{{case}}.{{first}}-{{last}}.tsv"
    wildcard_constraints:
        case="|".join(CASES),
        first=r"\d+",
        last=r"\d+",
    priority: 10
    conda:
        ENVIRONMENT
    threads: workers_for(len(BLOCKS))
    resources:
        mem_mb=fitting_memory(max(config["simulation"]["sample_sizes"])),
        runtime=block_minutes,
        work=block_seconds,
    params:
        settings=lambda wildcards: case_settings(config, CASES[wildcards.case]),
        code=SIMULATION_CODE,
    script:
        "../scripts/fit_block.py"


rule fit_plain_em:
    """The same data sets by plain EM from one start, which the audit tries as an explanation."""
    output:
        f"{RESULTS}/plain_em/{{case}}/{{first}}-{{last}}.csv",
    log:
        f"{RESULTS}/logs/fit_plain_em/{{case}}.{{first}}-{{last}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_plain_em/{{case}}.{{first}}-{{last}}.tsv"
    wildcard_constraints:
        case="|".join(CASES),
        first=r"\d+",
        last=r"\d+",
    priority: 9
    conda:
        ENVIRONMENT
    threads: workers_for(len(BLOCKS))
    resources:
        mem_mb=fitting_memory(max(config["simulation"]["sample_sizes"])),
        runtime=block_minutes,
        work=lambda wildcards: math.ceil(block_seconds(wildcards) / 2),
    params:
        settings=lambda wildcards: case_settings(config, CASES[wildcards.case]),
        code=code_of("fit_plain_em"),
    script:
        "../scripts/fit_plain_em.py"


rule export_data_set:
    """On request, one replication's training rows, to fit with other software."""
    output:
        f"{RESULTS}/datasets/{{case}}/n{{n}}-{{replication}}.csv",
    log:
        f"{RESULTS}/logs/export_data_set/{{case}}.n{{n}}-{{replication}}.log",
    wildcard_constraints:
        case="|".join(CASES),
        n=r"\d+",
        replication=r"\d+",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400),
        runtime=growing(2),
    params:
        settings=lambda wildcards: case_settings(config, CASES[wildcards.case]),
        code=SIMULATION_CODE,
    script:
        "../scripts/export_data_set.py"
