# Studies outside the default run: `snakemake sensitivity`, `theory` and `extensions`.

SIDE_PARTS = {
    "extensions": ["firth", "coverage"],
    "sensitivity": ["variants", "tone"],
    "theory": ["rates", "densities", "traces"],
}
SIDE_SETTINGS = {
    "firth": ["replications"],
    "coverage": ["extensions"],
    "variants": ["sensitivity"],
    "tone": ["sensitivity", "tone"],
    **dict.fromkeys(SIDE_PARTS["theory"], ["theory"]),
}


def side_settings(*keys):
    return FIT_SETTINGS | {key: config[key] for key in ("simulation", "cases", *keys)}


def side_code(wildcards):
    modules = ["study/side/replications.py", f"study/side/{wildcards.study}.py"]
    further = {"coverage": ["model/inference"], "tone": ["study/tone.py", "data/tone.csv"]}
    return SIMULATION_CODE + code_hash(*modules, *further.get(wildcards.part, []))


def side_rows(wildcards):
    study = wildcards.study
    rows = [f"{RESULTS}/{study}/rows/{part}.csv" for part in SIDE_PARTS[study]]
    # The Firth gate is compared with the main study's own fits.
    return rows + ([*BLOCK_FILES, f"{RESULTS}/study.json"] if study == "extensions" else [])


rule fit_side_study:
    output:
        f"{RESULTS}/{{study}}/rows/{{part}}.csv",
    log:
        f"{RESULTS}/logs/fit_side_study/{{study}}.{{part}}.log",
    benchmark:
        f"{RESULTS}/timings/fit_side_study/{{study}}.{{part}}.tsv"
    wildcard_constraints:
        study="|".join(SIDE_PARTS),
        part="|".join(SIDE_SETTINGS),
    conda:
        ENVIRONMENT
    threads: workers_for(1)
    resources:
        mem_mb=fitting_memory(max(n for n, _ in config["theory"]["sizes"])),
        runtime=growing(30 + config["replications"] * len(CASES) / 100),
    params:
        settings=lambda wildcards: side_settings(*SIDE_SETTINGS[wildcards.part]),
        code=side_code,
    script:
        "../scripts/fit_side_study.py"


rule render_side_study:
    input:
        side_rows,
    output:
        f"{RESULTS}/{{study}}/summary.json",
        f"{RESULTS}/{{study}}/summary.md",
    log:
        f"{RESULTS}/logs/render_side_study/{{study}}.log",
    benchmark:
        f"{RESULTS}/timings/render_side_study/{{study}}.tsv"
    wildcard_constraints:
        study="|".join(SIDE_PARTS),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(800),
        runtime=growing(5),
    params:
        settings=lambda wildcards: side_settings(wildcards.study, "tone"),
        code=code_hash("report", "study/summary.py"),
    script:
        "../scripts/render_side_study.py"


rule extensions:
    """Table 1 with the Firth gate, and the coverage of intervals."""
    input:
        f"{RESULTS}/extensions/summary.json",


rule sensitivity:
    """How the conclusions move with the starts, the bounds and the ICL weight."""
    input:
        f"{RESULTS}/sensitivity/summary.json",


rule theory:
    """Error against n, fitted against true error densities, and log-likelihood traces."""
    input:
        f"{RESULTS}/theory/summary.json",
