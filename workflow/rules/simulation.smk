# Simulations 1-3. A job draws a block of a case's data sets, and fits the paper's methods or one
# other method to them. The blocks of users' generators are fitted many to a job.

SIMULATION_CODE = simulation_code_hash()
SPANS = block_plan.plan_blocks(config)
BLOCKS = block_plan.plan_study(STUDY, SIMULATION_CODE)
MODEL_BLOCKS = [block for block in BLOCKS if not is_drawn(STUDY, block.case)]
BLOCK_FILES = [f"{RESULTS}/{block.file}" for block in MODEL_BLOCKS]
MISSING_BLOCKS = batches.missing_blocks(STUDY, BLOCKS, SIMULATION_CODE)
BATCH_FILES = batch_files(MISSING_BLOCKS)
# When these exist, every block does.
FITTED = BLOCK_FILES + BATCH_FILES

TARGETS += FITTED


rule fit_block:
    output:
        f"{RESULTS}/replications/{{case}}/{{first}}-{{last}}.csv",
        f"{RESULTS}/details/{{case}}/{{first}}-{{last}}.csv",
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
        f"{RESULTS}/details/{{case}}/{{method}}/{{first}}-{{last}}.csv",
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


rule fit_drawn_blocks:
    """A batch of the generators' blocks. They are no outputs, so that a retry keeps those done."""
    output:
        f"{RESULTS}/batches/{{start}}-{{stop}}.{{first}}-{{last}}.{{run}}",
    log:
        f"{RESULTS}/logs/fit_drawn_blocks/{{start}}-{{stop}}.{{first}}-{{last}}.{{run}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_drawn_blocks/{{start}}-{{stop}}.{{first}}-{{last}}.{{run}}.tsv"
    wildcard_constraints:
        start=r"\d+",
        stop=r"\d+",
        run=r"\d+",
    priority: 10
    conda:
        ENVIRONMENT
    # On a cluster's node BATCH_FILES may differ, and there the number of jobs plays no part.
    threads: workers_for(len(BATCH_FILES))
    resources:
        mem_mb=fitting_memory(max(config["simulation"]["sample_sizes"])),
        runtime=batch_minutes,
        work=batch_seconds,
    params:
        settings=lambda wildcards: STUDY,
    script:
        "../scripts/fit_drawn_blocks.py"


rule export_data_set:
    """On request, one replication's training rows, to fit with other software."""
    output:
        f"{RESULTS}/datasets/{{case}}/n{{n}}-{{replication}}.csv",
    log:
        f"{RESULTS}/logs/export_data_set/{{case}}.n{{n}}-{{replication}}.log",
    wildcard_constraints:
        case=exportable_cases(),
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
