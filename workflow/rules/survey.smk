# KNHANES, or synthetic rows in its layout, and any other survey in the config.

SYNTHETIC_SURVEY = f"{RESULTS}/knhanes_synthetic/synthetic_survey.sav"

SURVEY_TARGETS = expand(
    "{results}/{survey}/{name}.csv",
    results=RESULTS,
    survey=SURVEYS,
    name=["attrition", "estimates", "cross_validation", "alternatives"],
)

SURVEY_TARGETS += [
    f"{RESULTS}/{name}/weighted.csv" for name in SURVEYS if SURVEYS[name].get("design")
]

TARGETS += SURVEY_TARGETS

for survey_name, survey_spec in SURVEYS.items():
    for survey_file in survey_spec["files"]:
        if not Path(survey_file).expanduser().is_file():
            raise WorkflowError(
                f"surveys.{survey_name}.files lists {survey_file}, and there is no such file. "
                f"Relative paths start from {Path.cwd()}."
            )


rule synthesize_survey:
    output:
        SYNTHETIC_SURVEY,
    log:
        f"{RESULTS}/logs/synthesize_survey.log",
    benchmark:
        f"{RESULTS}/timings/synthesize_survey.tsv"
    priority: 5
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400),
        runtime=growing(2),
    params:
        n_rows=SURVEYS.get("knhanes_synthetic", {}).get("synthetic_rows"),
        seed=config["seed"],
        code=code_of("synthesize_survey"),
    script:
        "../scripts/synthesize_survey.py"


rule prepare_survey:
    input:
        survey_files,
    output:
        rows=f"{RESULTS}/{{survey}}/rows.csv",
        attrition=f"{RESULTS}/{{survey}}/attrition.csv",
        facts=f"{RESULTS}/{{survey}}/facts.json",
    log:
        f"{RESULTS}/logs/prepare_survey/{{survey}}.log",
    benchmark:
        f"{RESULTS}/timings/prepare_survey/{{survey}}.tsv"
    priority: 5
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=reading_memory,
        runtime=growing(5),
    params:
        spec=survey_spec_without("design"),
        code=code_of("prepare_survey"),
    script:
        "../scripts/prepare_survey.py"


rule fit_survey:
    input:
        rows=rules.prepare_survey.output.rows,
    output:
        [
            f"{RESULTS}/{{survey}}/{name}.csv"
            for name in ("fits", "parameters", "estimates", "clusters")
        ],
    log:
        f"{RESULTS}/logs/fit_survey/{{survey}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_survey/{{survey}}.tsv"
    priority: 5
    conda:
        ENVIRONMENT
    threads: survey_workers
    resources:
        mem_mb=fitting_memory(100_000),
        runtime=growing(30),
        work=lambda wildcards: survey_seconds(wildcards, 3),
    params:
        settings=FIT_SETTINGS,
        spec=survey_spec_without("files", "design", "title", "box_plots", "bar_plots", "folds"),
        code=code_of("fit_survey"),
    script:
        "../scripts/fit_survey.py"


rule cross_validate_survey:
    input:
        rows=rules.prepare_survey.output.rows,
    output:
        f"{RESULTS}/{{survey}}/cross_validation.csv",
    log:
        f"{RESULTS}/logs/cross_validate_survey/{{survey}}.log",
    benchmark:
        f"{RESULTS}/timings/cross_validate_survey/{{survey}}.tsv"
    priority: 6
    conda:
        ENVIRONMENT
    threads: survey_workers
    resources:
        mem_mb=fitting_memory(100_000),
        runtime=growing(30),
        work=lambda wildcards: survey_seconds(wildcards, SURVEYS[wildcards.survey]["folds"]),
    params:
        settings=FIT_SETTINGS,
        spec=survey_spec_without("files", "design", "title", "box_plots", "bar_plots", "experts"),
        code=code_of("cross_validate_survey"),
    script:
        "../scripts/cross_validate_survey.py"


rule fit_survey_alternatives:
    """Whether fewer experts with curves or a changing spread fit better than the subgroups."""
    input:
        rows=rules.prepare_survey.output.rows,
    output:
        f"{RESULTS}/{{survey}}/alternatives.csv",
    log:
        f"{RESULTS}/logs/fit_survey_alternatives/{{survey}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_survey_alternatives/{{survey}}.tsv"
    priority: 5
    conda:
        ENVIRONMENT
    threads: survey_workers
    resources:
        mem_mb=fitting_memory(100_000),
        runtime=growing(30),
        work=lambda wildcards: survey_seconds(wildcards, 3),
    params:
        settings={key: config[key] for key in ("seed", "methods")},
        spec=survey_spec_without("files", "design", "title", "box_plots", "bar_plots", "folds"),
        code=code_of("fit_survey_alternatives"),
    script:
        "../scripts/fit_survey_alternatives.py"


rule fit_weighted_survey:
    """For a survey that names its design. The paper's tables and figures stay unweighted."""
    input:
        files=survey_files,
        clusters=f"{RESULTS}/{{survey}}/clusters.csv",
    output:
        f"{RESULTS}/{{survey}}/weighted.csv",
    log:
        f"{RESULTS}/logs/fit_weighted_survey/{{survey}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_weighted_survey/{{survey}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=fitting_memory(100_000),
        runtime=growing(30),
        work=lambda wildcards: survey_seconds(wildcards, 1),
    params:
        settings=FIT_SETTINGS,
        spec=survey_spec_without("title", "box_plots", "bar_plots", "folds"),
        code=code_of("fit_weighted_survey"),
    script:
        "../scripts/fit_weighted_survey.py"
