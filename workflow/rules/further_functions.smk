# The parts of each further analysis, and the settings, code and files that they depend on.

FURTHER_PARTS = {
    "extensions": ["firth", "coverage"],
    "sensitivity": ["variants", "tone"],
    "theory": ["rates", "densities", "traces"],
}
FURTHER_SETTINGS = {
    "firth": ["replications"],
    "coverage": ["extensions"],
    "variants": ["sensitivity"],
    "tone": ["sensitivity", "tone"],
    **dict.fromkeys(FURTHER_PARTS["theory"], ["theory"]),
}


def further_settings(*keys):
    return FIT_SETTINGS | {key: config[key] for key in ("simulation", "cases", *keys)}


def further_rows(wildcards):
    study = wildcards.study
    rows = [f"{RESULTS}/{study}/rows/{part}.csv" for part in FURTHER_PARTS[study]]
    # The Firth gate is compared with the main study's own fits.
    return rows + ([*BLOCK_FILES, f"{RESULTS}/study.json"] if study == "extensions" else [])
