# Further analyses, outside the default run: `snakemake sensitivity` and the other targets below.


include: "further_functions.smk"


rule fit_side_study:
    output:
        f"{RESULTS}/{{study}}/rows/{{part}}.csv",
    log:
        f"{RESULTS}/logs/fit_side_study/{{study}}.{{part}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_side_study/{{study}}.{{part}}.tsv"
    wildcard_constraints:
        study="|".join(FURTHER_PARTS),
        part="|".join(FURTHER_SETTINGS),
    conda:
        ENVIRONMENT
    threads: workers_for(1)
    resources:
        mem_mb=fitting_memory(max(n for n, _ in config["theory"]["sizes"])),
        runtime=growing(30 + config["replications"] * len(CASES) / 100),
        work=further_seconds,
    params:
        settings=lambda wildcards: further_settings(*FURTHER_SETTINGS[wildcards.part]),
        code=further_code,
    script:
        "../scripts/fit_further_analysis.py"


rule render_side_study:
    input:
        further_rows,
    output:
        f"{RESULTS}/{{study}}/summary.json",
        f"{RESULTS}/{{study}}/summary.md",
    log:
        f"{RESULTS}/logs/render_side_study/{{study}}.log",
    benchmark:
        f"{RESULTS}/timings/render_side_study/{{study}}.tsv"
    wildcard_constraints:
        study="|".join(FURTHER_PARTS),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(800),
        runtime=growing(5),
    params:
        settings=lambda wildcards: further_settings(wildcards.study, "tone", "margins"),
        code=lambda wildcards: code_hash(f"spmoe.report.further.{wildcards.study}"),
    script:
        "../scripts/render_further_analysis.py"


rule extensions:
    """Other errors, the default's choices, Firth's gate, intervals, censoring, groups, imputation."""
    input:
        f"{RESULTS}/extensions/summary.json",


rule other_methods:
    """flexmix, and Laplace and skewed errors, on the study's data sets. It needs R."""
    input:
        f"{RESULTS}/other_methods/summary.json",


rule sensitivity:
    """How the conclusions move with the starts, the bounds and the ICL weight."""
    input:
        f"{RESULTS}/sensitivity/summary.json",


rule theory:
    """Error against n, fitted against true error densities, and log-likelihood traces."""
    input:
        f"{RESULTS}/theory/summary.json",
