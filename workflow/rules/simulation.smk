# Simulations 1-3. A job draws a block of a case's data sets, and fits the paper's methods or one
# other method to them.

SIMULATION_CODE = simulation_code_hash()
SPANS = block_plan.plan_blocks(config)
BLOCKS = block_plan.plan_study(STUDY, SIMULATION_CODE)
BLOCK_FILES = [f"{RESULTS}/{block.file}" for block in BLOCKS]

TARGETS += BLOCK_FILES


rule fit_block:
    output:
        f"{RESULTS}/replications/{{case}}/{{first}}-{{last}}.csv",
    log:
        f"{RESULTS}/logs/fit_block/{{case}}.{{first}}-{{last}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_block/{{case}}.{{first}}-{{last}}.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: workers_for(len(SPANS))
    resources:
        mem_mb=fitting_memory(max(config["simulation"]["sample_sizes"])),
        runtime=block_minutes,
        work=block_seconds,
    params:
        # Whatever `methods` holds: a method that a finished block lacks gets blocks of its own.
        settings=lambda wildcards: block_settings(wildcards, PAPER_METHODS),
        code=SIMULATION_CODE,
    script:
        "../scripts/fit_block.py"


rule fit_method_block:
    """A block of one competitor, or of one family that the shared block does not hold."""
    output:
        f"{RESULTS}/replications/{{case}}/{{method}}/{{first}}-{{last}}.csv",
    log:
        f"{RESULTS}/logs/fit_method_block/{{case}}.{{method}}.{{first}}-{{last}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_method_block/{{case}}.{{method}}.{{first}}-{{last}}.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: workers_for(len(SPANS))
    resources:
        mem_mb=fitting_memory(max(config["simulation"]["sample_sizes"])),
        runtime=method_minutes,
        work=block_seconds,
    params:
        settings=lambda wildcards: block_settings(wildcards, [METHODS[wildcards.method]]),
        code=SIMULATION_CODE,
    script:
        "../scripts/fit_block.py"


rule export_data_set:
    """On request, one replication's training rows, to fit with other software."""
    output:
        f"{RESULTS}/datasets/{{case}}/n{{n}}-{{replication}}.csv",
    log:
        f"{RESULTS}/logs/export_data_set/{{case}}.n{{n}}-{{replication}}.log",
    wildcard_constraints:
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
        settings=lambda wildcards: block_settings(wildcards, PAPER_METHODS),
        code=SIMULATION_CODE,
    script:
        "../scripts/export_data_set.py"
