import pytest
import yaml

from spmoe.study.config.loading import config_schema, load_config, survey_folders
from spmoe.study.config.settings import case_errors
from spmoe.study.running.source import workflow_root

NORMAL = {"family": "normal"}
SURVEY = {"files": ["a.csv"], "response": {"column": "y"}, "covariates": [{"column": "x"}]}


def undescribed(schema, path=""):
    for key, entry in schema.get("properties", {}).items():
        if not entry.get("description"):
            yield f"{path}{key}"
        yield from undescribed(entry, f"{path}{key}.")
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from undescribed(inner, f"{path}*.")


def test_every_key_is_described():
    assert list(undescribed(config_schema())) == []


def test_the_default_is_the_papers_design():
    config = load_config()
    assert list(config["cases"]) == ["I", "II", "III", "IV", "V", "VI"]
    assert config["replications"] == 200
    first, second = case_errors(config, "VI")
    assert [component["noncentrality"] for component in first] == [-1, 1]
    assert [(c["weight"], c["scale"]) for c in second] == [(0.5, 1), (0.3, 5), (0.2, 9)]
    assert list(survey_folders(config)) == ["knhanes_synthetic"]


def test_the_quick_config_has_its_own_folder():
    assert load_config(workflow_root() / "config/quick.yaml")["results"] == "results/quick"


def test_text_from_the_command_line_means_the_same_as_yaml():
    given = "{estimator: {tol: 1.0e-6, n_init: 3, max_iter: null}, cases: {II: null}, workers: 2}"
    as_text = yaml.load(given, Loader=yaml.BaseLoader)
    assert as_text["estimator"]["n_init"] == "3"
    assert load_config(**as_text) == load_config(**yaml.safe_load(given))
    assert "II" not in load_config(**as_text)["cases"]
    assert load_config(**yaml.safe_load("estimator: {tol: 1e-6}"))["estimator"]["tol"] == 1e-6


def test_an_experts_own_errors_replace_the_shared_ones():
    config = load_config(cases={"I": {"expert2": [{"family": "laplace"}]}})
    assert [errors[0]["family"] for errors in case_errors(config, "I")] == ["normal", "laplace"]


def test_starts_may_be_auto_and_a_bound_on_scales_null():
    auto = {"n_init": "auto"}
    estimator = auto | {"min_scale_fraction": {"t": "null"}}
    config = load_config(estimator=estimator, tone=auto, surveys={"knhanes": auto})
    assert config["estimator"]["min_scale_fraction"]["t"] is None
    assert config["tone"]["n_init"] == config["surveys"]["knhanes"]["n_init"] == "auto"


def test_a_survey_needs_only_files_and_columns():
    spec = survey_folders(load_config(surveys={"mine": SURVEY}))["mine"]
    assert (spec["synthetic"], spec["folds"], spec["box_plots"]) == (False, 10, ["x"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicatons": 5}, "replicatons is not a config key. Did you mean replications?"),
        ({"estimator": {"ninit": 5}}, "estimator.ninit is not a config key"),
        ({"replications": "many"}, "replications must be a whole number, not 'many'"),
        ({"replications": 2.5}, "replications must be a whole number"),
        ({"replications": True}, "replications must be a whole number"),
        ({"block_size": 0}, "block_size: 0 is less than"),
        ({"workers": "all"}, "workers cannot be 'all'"),
        ({"estimator": None}, "estimator must be a mapping"),
        ({"estimator": {"min_df": float("nan")}}, "estimator.min_df must be a number"),
        ({"methods": ["normal", "cauchy"]}, "methods[1]"),
        ({"estimator": {"min_scale_fraction": {"cauchy": 1}}}, "min_scale_fraction: 'cauchy' is"),
        ({"tone": {"reported_experts": {"tone": {"cauchy": 1}}}}, "experts.tone: 'cauchy' is"),
        ({"methods": ["t"], "surveys": {"knhanes": {"cluster_method": "npmle"}}}, "one of methods"),
        ({"results": "results/reference/"}, "results cannot be results/reference"),
        ({"cases": {"X": {"errors": [NORMAL | {"weight": 0.9}]}}}, "cases.X.errors: the weights"),
        ({"cases": {"X": {"errors": [{"family": "t"}]}}}, "cases.X.errors[0].df is missing"),
        ({"cases": {"X": {"errors": [NORMAL | {"sd": 2}]}}}, "cases.X.errors[0].sd is not"),
        ({"cases": {"X": {"errors": [NORMAL | {"df": 2}]}}}, "applies to the t family only"),
        ({"cases": {"X": {"errors": [{"family": "gama"}]}}}, "Did you mean gamma?"),
        ({"cases": {"X": {"errors": [{"family": "poisson"}]}}}, "no continuous distribution"),
        ({"cases": {"X": {"errors": [{"family": "beta", "shapes": [2]}]}}}, "must be [a, b]"),
        ({"cases": {"X": {"errors": [{"family": "gamma", "shapes": [-1]}]}}}, "outside the range"),
        ({"cases": {"X": {"errors": [NORMAL | {"shapes": [2]}]}}}, "normal has none"),
        ({"cases": {"X": {"expert1": [NORMAL]}}}, "cases.X needs `errors`"),
        ({"cases": {"I": {"expert3": [NORMAL]}}}, "cases.I.expert3 is past"),
        ({"cases": {"iv": {"errors": [NORMAL]}}}, "letter case alone"),
        ({"cases": {"=1+1": {"errors": [NORMAL]}}}, "cases cannot be '=1+1'"),
        ({"simulation": {"sample_sizes": [100]}}, "simulation.selection_size must be one of"),
        ({"simulation": {"experts": [1, 3]}}, "simulation.experts must include"),
        ({"simulation": {"gate_coefficients": [[0, 1]]}}, "rows of one length"),
        ({"tone": {"experts": [1, 2]}}, "tone.reported_experts.tone_outliers.normal"),
        ({"surveys": {"tables": SURVEY}}, "surveys.tables would share its folder"),
        ({"surveys": {"mine": SURVEY | {"files": []}}}, "surveys.mine.files is empty"),
        ({"surveys": {"knhanes": {"box_plots": ["gender"]}}}, "box_plots cannot name 'gender'"),
    ],
)
def test_a_bad_config_is_refused_by_key(change, message):
    with pytest.raises(ValueError) as refusal:
        load_config(**change)
    assert message in str(refusal.value)
