# A study of one's own: the simulations alone, with each coefficient's measures. See docs/study/index.md.


rule summarize_performance:
    input:
        study=rules.summarize_simulations.output.study,
        details=[f"{RESULTS}/{block.details_file}" for block in MODEL_BLOCKS],
    output:
        performance=f"{RESULTS}/compare/performance.csv",
        errors=f"{RESULTS}/compare/errors.csv",
    log:
        f"{RESULTS}/logs/summarize_performance.log",
    benchmark:
        f"{RESULTS}/timings/summarize_performance.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400 + config["replications"] * len(CASES) / 20),
        runtime=growing(5),
    params:
        code=code_of("summarize_performance"),
    script:
        "../scripts/summarize_performance.py"


rule render_comparison:
    input:
        rules.summarize_performance.output,
        study=rules.summarize_simulations.output.study,
    output:
        rendered(f"{RESULTS}/compare", ["fits", "selection", "coefficients"]),
        directory(f"{RESULTS}/compare/figures"),
        f"{RESULTS}/compare/provenance.json",
        page=f"{RESULTS}/compare/report.html",
    log:
        f"{RESULTS}/logs/render_comparison.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(600),
        runtime=growing(5),
    params:
        code=code_of("render_comparison"),
    script:
        "../scripts/render_comparison.py"


rule compare:
    """The simulations alone: compare/performance.csv, tables, figures and compare/report.html."""
    input:
        FITTED,
        rules.summarize_performance.input.details,
        rules.render_comparison.output,
    localrule: True
