# The parts of each further analysis, and the settings, code and files that they depend on.

FURTHER_PARTS = {
    "extensions": ["shapes", "firth", "coverage", "censoring", "groups"],
    "sensitivity": ["variants", "tone"],
    "theory": ["rates", "densities", "traces"],
}
FURTHER_SETTINGS = {
    "firth": ["replications"],
    "shapes": ["extensions", "further_cases"],
    **dict.fromkeys(["coverage", "censoring", "groups"], ["extensions"]),
    "variants": ["sensitivity"],
    "tone": ["sensitivity", "tone"],
    **dict.fromkeys(FURTHER_PARTS["theory"], ["theory"]),
}


def further_settings(*keys):
    return FIT_SETTINGS | {key: config[key] for key in ("simulation", "cases", *keys)}


def further_seconds(wildcards):
    """A part's share of the progress bar, from the rows that it fits."""

    def data_sets(target):
        return len(config[target]["cases"]) * config[target]["replications"]

    simulation, extensions = config["simulation"], config["extensions"]
    n_variants, theory = len(config["sensitivity"]["variants"]), config["theory"]
    # Fitting the true K alone is about a third of a replication.
    rows = {
        "firth": len(CASES) * config["replications"] * sum(simulation["sample_sizes"]) / 3,
        "coverage": data_sets("extensions") * extensions["sample_size"] * 2,
        **dict.fromkeys(["shapes", "censoring", "groups"], data_sets("extensions") * 400),
        "variants": data_sets("sensitivity") * simulation["selection_size"] * n_variants * 1.5,
        "rates": len(theory["cases"]) * sum(n * count for n, count in theory["sizes"]) / 10,
    }
    return simulation_seconds(rows.get(wildcards.part, 0))


def further_rows(wildcards):
    study = wildcards.study
    rows = [f"{RESULTS}/{study}/rows/{part}.csv" for part in FURTHER_PARTS[study]]
    # The Firth gate is compared with the main study's own fits.
    return rows + ([*BLOCK_FILES, f"{RESULTS}/study.json"] if study == "extensions" else [])
