# The parts of each side study, and the settings, code and files that they depend on.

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
