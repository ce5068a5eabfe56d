# Tables 1-7 and Figures 1-5, from the tidy files. A change to their code refits nothing.


include: "render_functions.smk"


report: "../report/workflow.rst"


SIMULATION_OUTPUTS = rendered(RESULTS, ["table1", "table1_details", "table2", "table3", "failures"])
TONE_OUTPUTS = rendered(
    RESULTS,
    ["table4", "table5", "table5_selected", "label_changes"],
    ["figure1", "figure2", "figure2_selected"],
)
SURVEY_FILES = []
SURVEY_OUTPUTS = []


rule render_simulations:
    input:
        rules.summarize_simulations.output,
    output:
        captioned(SIMULATION_OUTPUTS, "Simulations"),
    log:
        f"{RESULTS}/logs/render_simulations.log",
    benchmark:
        f"{RESULTS}/timings/render_simulations.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400),
        runtime=growing(2),
    params:
        code=code_of("render_simulations"),
    script:
        "../scripts/render_simulations.py"


rule render_tone:
    input:
        TONE_FILES,
    output:
        captioned(TONE_OUTPUTS, "Tone perception"),
    log:
        f"{RESULTS}/logs/render_tone.log",
    benchmark:
        f"{RESULTS}/timings/render_tone.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(3),
    params:
        code=code_of("render_tone"),
    script:
        "../scripts/render_tone.py"


# A rule for each survey, because only the real KNHANES writes among the paper's tables.
for folder, entry in SURVEYS.items():
    tidy_files = [f"{RESULTS}/{folder}/facts.json"] + [
        f"{RESULTS}/{folder}/{name}.csv"
        for name in ("attrition", "fits", "estimates", "clusters", "cross_validation")
    ]
    survey_outputs = rendered(
        RESULTS if folder == "knhanes" else f"{RESULTS}/{folder}",
        ["table6", "table7", "attrition"],
        ["figure3", "figure4", "figure5"],
    )
    SURVEY_FILES += tidy_files
    SURVEY_OUTPUTS += survey_outputs

    rule:
        name:
            f"render_survey_{folder}"
        input:
            tidy_files,
        output:
            captioned(
                survey_outputs,
                "Survey: " + ("synthetic data" if entry["synthetic"] else folder),
            ),
        log:
            f"{RESULTS}/logs/render_survey/{folder}.log",
        benchmark:
            f"{RESULTS}/timings/render_survey/{folder}.tsv"
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=growing(600),
            runtime=growing(3),
        params:
            code=code_of("render_survey"),
        script:
            "../scripts/render_survey.py"


RENDERED = SIMULATION_OUTPUTS + TONE_OUTPUTS + SURVEY_OUTPUTS


rule surveys:
    """The surveys' fits, tables and figures, without the rest of the study."""
    input:
        SURVEY_TARGETS,
        SURVEY_OUTPUTS,
    localrule: True
