# The parts of each further analysis, and the settings, code and files that they depend on.

from spmoe.study.running.source import sha256

# These parts call spmoe.fit with its own starts, and so do not follow `estimator`. Each has its key
# under `extensions`, and the seconds that one of its replications takes.
FORMULA_PARTS = {
    "choices": ("default_choice", 10),
    "calibration_grid": ("calibration", 12),
    "alternatives": ("richer_terms", 6),
    "term_coverage": ("richer_terms", 1),
    "trajectories": ("random_effects", 2),
    "imputation": ("missing_covariates", 6),
}
FURTHER_PARTS = {
    "extensions": ["shapes", "firth", "coverage", "censoring", "groups", *FORMULA_PARTS],
    "other_methods": ["flexmix", "families", "times"],
    "sensitivity": ["variants", "tone"],
    "theory": ["rates", "densities", "traces"],
}
FURTHER_SETTINGS = {
    "firth": ["replications"],
    "shapes": ["extensions", "further_cases"],
    **dict.fromkeys(["coverage", "censoring", "groups", *FORMULA_PARTS], ["extensions"]),
    "families": ["other_methods"],
    "flexmix": ["other_methods", "competitor_time_limit", "plain_em"],
    "times": ["other_methods", "competitor_time_limit"],
    "variants": ["sensitivity"],
    "tone": ["sensitivity", "tone"],
    **dict.fromkeys(FURTHER_PARTS["theory"], ["theory"]),
}
R_PARTS = {"flexmix", "times"}


def further_settings(*keys):
    return FIT_SETTINGS | {key: config[key] for key in ("simulation", "cases", *keys)}


def further_code(wildcards):
    """The hash of a part's code, with the checksums of the R files if it runs them."""
    code = code_hash(f"spmoe.study.further.{wildcards.study}")
    if wildcards.part not in R_PARTS:
        return code
    return [code, *map(sha256, sorted(ROOT.glob("examples/flexmix*.R")))]


def further_seconds(wildcards):
    """A part's share of the progress bar, from the rows that it fits."""

    def data_sets(target):
        return len(config[target]["cases"]) * config[target]["replications"]

    simulation, extensions = config["simulation"], config["extensions"]
    n_variants, theory = len(config["sensitivity"]["variants"]), config["theory"]
    flexmix = config["other_methods"]["flexmix_replications"]
    if wildcards.part in FORMULA_PARTS:
        key, seconds = FORMULA_PARTS[wildcards.part]
        return seconds * extensions[key]["replications"]
    # Fitting the true K alone is about a third of a replication.
    rows = {
        "firth": len(CASES) * config["replications"] * sum(simulation["sample_sizes"]) / 3,
        "coverage": data_sets("extensions") * extensions["sample_size"] * 2,
        **dict.fromkeys(["shapes", "censoring", "groups"], data_sets("extensions") * 400),
        "families": data_sets("other_methods") * simulation["selection_size"] * 6,
        "flexmix": 45_000 * flexmix["five_starts"] + 4_000 * flexmix["defaults"],
        "variants": data_sets("sensitivity") * simulation["selection_size"] * n_variants * 1.5,
        "rates": len(theory["cases"]) * sum(n * count for n, count in theory["sizes"]) / 10,
    }
    return simulation_seconds(rows.get(wildcards.part, 0))


def further_rows(wildcards):
    study = wildcards.study
    rows = [f"{RESULTS}/{study}/rows/{part}.csv" for part in FURTHER_PARTS[study]]
    # The Firth gate is compared with the main study's own fits.
    return rows + ([*BLOCK_FILES, f"{RESULTS}/study.json"] if study == "extensions" else [])
