"""Users' own designs: generators, grids, batches and the measures of `compare`."""

import logging
import math
import re
import statistics
import tempfile

import numpy as np
import pytest

from spmoe.report.compare.tables import comparison_tables
from spmoe.report.simulation_tables import simulation_tables
from spmoe.study.competitors.programs import with_checksums
from spmoe.study.competitors.session import end_sessions
from spmoe.study.config.loading import load_config
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation import batches, metrics
from spmoe.study.simulation.block_plan import plan_study
from spmoe.study.simulation.blocks import describe_study, read_replications
from spmoe.study.simulation.fitting_blocks import fit_block
from spmoe.study.simulation.generators import training_set
from spmoe.study.simulation.monte_carlo import summarize
from spmoe.study.simulation.performance import performance, unpacked
from spmoe.study.simulation.rehearsal import check_competitor, check_generators
from spmoe.study.simulation.replication import fit_replication
from tests.study.needing_r import require_r
from tests.study.test_monte_carlo import model

NO_PAPER = dict.fromkeys(["I", "II", "III", "IV", "V", "VI"])
GENERATORS = {
    "py": """import numpy as np
def draw(n, seed, gap=10, **others):
    X, labels = np.random.normal(size=(n, 1)), np.arange(n) % 3
    result = dict(X=X, y=gap * labels + X[:, 0] + np.random.normal(size=n), labels=labels,
        expert_coefficients=[[gap * k, 1] for k in range(3)], gate_coefficients=[[0, 0], [0, 0]])
    LINE
    return result
""",
    "R": """# As above.
draw <- function(n, seed, gap = 10, ...) {
  x <- rnorm(n); labels <- (1:n - 1) %% 3; others <- list(...)
  result <- list(X = x, y = gap * labels + x + rnorm(n), labels = labels + 1,
    expert_coefficients = cbind(gap * 0:2, 1), gate_coefficients = matrix(0, 2, 2))
  LINE
  result
}
""",
}
# The true experts in the order 3, 1, 2. The error in one slope is `bias` plus the first x.
KNOWN = """import numpy as np
def fit(X, y, n_experts, seed, bias, fails_above=np.inf):
    assert n_experts == 3 and X[0, 0] < fails_above
    return dict(
        expert_coefficients=[[20, 1], [0, 1 + bias + X[0, 0]], [10, 1]],
        gate_coefficients=[[0.25, 0], [0, 0]], posterior=np.eye(3)[(np.arange(len(y)) + 1) % 3],
        expert_std_errors=[[3, 3], [1, abs(X[1, 0])], [2, 2]], gate_std_errors=[[5, 5], [7, 7]],
        converged=X[0, 0] > 0)
"""


def own_study(folder, language="py", line="", arguments=None, **changes):
    if language == "R":
        require_r()
    (file := folder / f"design.{language}").write_text(GENERATORS[language].replace("LINE", line))
    settings = {
        "results": str(folder / "results"),
        "replications": 2,
        "methods": ["normal"],
        "simulation": {"sample_sizes": [60], "selection_size": 60, "experts": [2], "test_size": 9},
        "cases": NO_PAPER | {"own": {"draw": str(file), "with": arguments or {}}},
    }
    return with_checksums(load_config(**settings | changes))


def run(config):
    blocks = plan_study(config, "code")
    for block in batches.missing_blocks(config, blocks, "code"):
        fit_block(config, block, "code")
    return read_replications(config["results"], describe_study(config, blocks, "code"))


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    (folder / "known.py").write_text(KNOWN)
    arguments = {"Biased": {"bias": 0.5}, "Fragile": {"bias": 0, "fails_above": 0}}
    competitors = {
        name: {"file": str(folder / "known.py"), "with": a} for name, a in arguments.items()
    }
    config = own_study(folder, replications=12, competitors=competitors)
    keys = [SeedKey(config["seed"], "own", 60, r) for r in range(1, 13)]
    return config, run(config), np.array([training_set(config, k).sample.X[:2, 0] for k in keys])


def measures(known, method, parameter):
    table = performance(known[1], known[0])
    own = table[(table["method"] == method) & (table["parameter"] == parameter)]
    return {row.measure: (row.value, row.mcse) for row in own.itertuples()}


def test_known_errors_get_the_measures_of_morris_white_and_crowther(known):
    x, count = known[2], 12
    errors, variances = 0.5 + x[:, 0], x[:, 1] ** 2
    bias, sd, mse = statistics.mean(errors), statistics.stdev(errors), statistics.mean(errors**2)
    mse_mcse = math.sqrt(sum((errors**2 - mse) ** 2) / (count * (count - 1)))
    model_se = math.sqrt(statistics.mean(variances))
    coverage = statistics.mean(map(float, abs(errors) <= 1.959964 * abs(x[:, 1])))
    assert 0 < coverage < 1
    expected = {
        "bias": (bias, math.sqrt(sum((errors - bias) ** 2) / (count * (count - 1)))),
        "empirical_se": (sd, sd / math.sqrt(2 * (count - 1))),
        "rmse": (math.sqrt(mse), mse_mcse / (2 * math.sqrt(mse))),
        "model_se": (
            model_se,
            math.sqrt(statistics.variance(variances) / (4 * count * model_se**2)),
        ),
        "coverage": (coverage, math.sqrt(coverage * (1 - coverage) / count)),
        "no_interval": (0, 0),
    }
    found = measures(known, "Biased", "expert1:x1")
    assert found == {name: pytest.approx(pair, rel=1e-8) for name, pair in expected.items()}


def test_standard_errors_follow_the_experts_into_their_true_order(known):
    experts = [measures(known, "Biased", f"expert{k}:intercept") for k in (1, 2, 3)]
    assert [found["model_se"] for found in experts] == [(1, 0), (2, 0), (3, 0)]
    # Against the third true expert, the second is the method's own first gate row, negated.
    first, second = (measures(known, "Biased", f"gate{k}:intercept") for k in (1, 2))
    assert (second["bias"], second["model_se"], second["coverage"]) == ((-0.25, 0), (5, 0), (1, 0))
    assert first["no_interval"] == (1, 0) and "coverage" not in first


def test_a_method_with_no_likelihood_is_scored_at_the_true_k(known):
    config, rows, x = known
    assert set(rows.loc[rows["method"] == "Biased", "experts"]) == {3}
    whole = measures(known, "Biased", "")
    assert whole["ari"] == (1, 0) and "bic_true_k" not in whole
    assert whole["not_converged"][0] == pytest.approx(np.mean(x[:, 0] <= 0))
    assert measures(known, "normal", "")["bic_true_k"] == (1, 0)
    table2 = simulation_tables(*summarize(rows, config).values(), config)[2]
    row = next(row for row in table2.rows if row[1].text == "Biased")
    assert [(cell.text, cell.bold) for cell in row[4:6]] == [("n/a", False), ("1.0000‡", False)]


def test_a_method_that_failed_is_marked_and_never_bold(known):
    config, rows, x = known
    assert measures(known, "Fragile", "")["failed"][0] == pytest.approx(np.mean(x[:, 0] >= 0))
    fits = comparison_tables(performance(rows, config), config)[0]
    ari = {row[0].text: row[3] for row in fits.rows[1:]}
    assert ari["Fragile"].text == ari["Biased"].text + "†"
    assert (ari["Fragile"].bold, ari["Biased"].bold) == (False, True)
    table1 = simulation_tables(*summarize(rows, config).values(), config)[0]
    assert "K = 3 known" in table1.title
    assert ["†" in cell.text for cell in table1.rows[0][1:]] == [False, False, True]


def test_a_failure_at_another_k_marks_the_selection_alone(known):
    config, rows, _ = known
    lost = (rows["method"] == "normal") & (rows["experts"] == 2) & (rows["replication"] == 1)
    rows = rows.assign(status=rows["status"].mask(lost, "failed"))
    fits, selection, _ = comparison_tables(performance(rows, config), config)
    assert selection.rows[1][2].text == "100.0†" and not selection.rows[1][2].bold
    assert fits.rows[1][0].text == "Normal" and "†" not in fits.rows[1][1].text


def test_our_own_standard_errors_are_those_of_least_squares_for_far_experts(tmp_path):
    config = own_study(tmp_path, arguments={"gap": 100})
    key = SeedKey(1, "own", 300, 1)
    (row,) = fit_replication(config, key, experts=[3], details=True)
    X, y, labels = training_set(config, key).sample
    estimates, errors = unpacked([row["estimates"], row["std_errors"]])
    for k in range(3):
        design = np.c_[np.ones(100), X[labels == k]]
        line, (squares,), *_ = np.linalg.lstsq(design, y[labels == k])
        expected = np.sqrt(squares / 100 * np.diag(np.linalg.inv(design.T @ design)))
        assert estimates[2 * k : 2 * k + 2] == pytest.approx(line, abs=1e-3)
        assert errors[2 * k : 2 * k + 2] == pytest.approx(expected, rel=0.03)


def test_many_experts_are_matched():
    experts, order = np.arange(14.0).reshape(7, 2), [3, 0, 6, 1, 5, 2, 4]
    simulation = {"expert_coefficients": experts[order], "label_matching": "experts"}
    simulation["gate_coefficients"] = np.zeros((6, 2))
    assert list(metrics.match_experts(model(0 * experts, experts), simulation)) == order


def test_a_grid_that_grows_fits_only_its_new_cases(tmp_path):
    config = own_study(tmp_path, arguments={"gap": [10, 20], "kind": ["a"], "fixed": 1})
    assert list(config["cases"]) == ["own, gap=10, kind=a", "own, gap=20, kind=a"]
    before = run(config)
    grown = own_study(tmp_path, arguments={"gap": [10, 15, 20], "kind": ["a"], "fixed": 1})
    missing = batches.missing_blocks(grown, plan_study(grown, "code"), "code")
    assert [block.case for block in missing] == ["own, gap=15, kind=a"]
    after = run(grown)
    assert after[after["case"] != missing[0].case].reset_index(drop=True).equals(before)

    (tmp_path / "results" / missing[0].details_file).unlink()
    assert batches.missing_blocks(grown, plan_study(grown, "code"), "code") == missing
    edited = own_study(tmp_path, line="pass", arguments={"gap": [10], "kind": ["a"], "fixed": 1})
    assert len(batches.missing_blocks(edited, plan_study(edited, "code"), "code")) == 1


@pytest.mark.parametrize(("limit", "count"), [(0, 15), (2, 9), (100, 3)])
def test_batches_hold_each_block_once(tmp_path, limit, count):
    config = own_study(tmp_path, arguments={"gap": [1, 2, 3, 4, 5]}, replications=7, block_size=3)
    blocks = plan_study(config, "code")
    planned = batches.plan_batches(config, blocks, lambda block: 1, limit)
    assert len(planned) == count
    assert sorted(b for batch in planned for b in batch.blocks(config, "code")) == sorted(blocks)


@pytest.mark.parametrize(
    ("language", "line"),
    [
        ("py", "assert others == dict(a=[1, 1e-6], b='\"); é\\t', c=True, d=None, e=np.inf)"),
        (
            "R",
            "stopifnot(identical(others, "
            "list(a=c(1, 1e-6), b='\"); \\u00e9\\t', c=TRUE, d=NULL, e=Inf)))",
        ),
    ],
)
def test_arguments_arrive_as_they_were_written(tmp_path, language, line):
    arguments = {"a": [[1, "1e-6"]], "b": '"); é\t', "c": "true", "d": None, "e": math.inf}
    config = own_study(tmp_path, language, line, arguments)
    data = training_set(config, SeedKey(1, "own, a=[1, 1e-06]", 6, 1))
    assert data.sample.labels.tolist() == [0, 1, 2] * 2
    assert data.simulation["expert_coefficients"] == [[0, 1], [10, 1], [20, 1]]


@pytest.mark.parametrize(
    ("language", "line", "message"),
    [
        ("py", "1 / (gap - 20)", r"'own, gap=20'.*ZeroDivisionError.*\(design.py, line 6\)"),
        ("py", "result['y'] = X[1:]", r"y has the shape 59 x 1, .* design.py, line 2\)"),
        ("py", "result['labels'] += 1", "labels must be whole numbers from 0 to 2"),
        ("py", "result['X'] = np.c_[np.ones(n), X]", "column of ones"),
        ("py", "result['label'] = result.pop('labels')", "lacks labels.*Did you mean labels"),
        ("py", "result['y'] += np.random.default_rng().random()", "other data each time"),
        ("R", "stop('No.')", r"No. \(design.R, line 6\)"),
        ("R", "result$labels <- labels", r"from 1 to 3. \(draw, in design.R, line 2\)"),
    ],
)
def test_a_faulty_generator_is_stopped_with_its_line(tmp_path, language, line, message):
    config = own_study(tmp_path, language, line, {"gap": [10, 20]})
    with pytest.raises(ValueError, match=message):
        check_generators(config, config["cases"])


def test_random_coefficients_are_scored_but_their_predictions_are_not(tmp_path):
    config = own_study(tmp_path, line="result['gate_coefficients'][0][0] = seed / 2**31")
    assert "no prediction is scored" in check_generators(config, ["own"])[0]
    found = set(performance(run(config), config)["measure"])
    assert {"bias", "ari"} <= found and "prediction_rmse" not in found


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cases": {"a": {"draw": "a.py", "with": {"b": []}}}}, "cases.a.with.b is an empty list"),
        ({"cases": {"a": {"draw": "a.py", "with": {"b": [1, 1]}}}}, "'a, b=1' twice"),
        ({"cases": {"a": {"draw": "a.py", "with": {"n": [1]}}}}, "which the study passes"),
        (
            {"cases": {"a": {"draw": "a.py", "errors": [{"family": "normal"}]}}},
            "both draw and errors",
        ),
        ({"cases": {"I": {"with": {"b": 1}}}}, "Name its file under `draw`"),
        ({"cases": {"a": {"draw": "a.py"}}, "theory": {"cases": ["a"]}}, "theory cannot use"),
        (
            {"cases": NO_PAPER | {"a": {"draw": "a.py"}}, "simulation": {"covariate_sd": 1}},
            "simulation.covariate_sd would have no effect",
        ),
        ({"competitors": {"a": {"with": {"b": 1}}}}, "competitors.a.file is missing"),
    ],
)
def test_a_design_that_cannot_run_is_refused(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load_config(**changes)


def test_an_unruly_r_method_runs_is_heard_and_leaves_nothing(tmp_path, caplog, monkeypatch):
    require_r()
    (tmp_path / "unruly.R").write_text("""t <- paste <- function(...) stop("Not base R's.")
fit <- function(X, y, n_experts, seed) {
  closeAllConnections()
  warning("Take care.")
  list(expert_coefficients = cbind(c(0, 10, 20), 1), gate_coefficients = matrix(0, 2, 2),
       posterior = matrix(1 / 3, length(y), 3), loglikelihood = -1)
}""")
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", None)
    caplog.set_level(logging.INFO, "spmoe")
    config = own_study(tmp_path, competitors={"R": str(tmp_path / "unruly.R")})
    (warning,) = check_competitor(config, "R")
    assert "'loglikelihood' is unknown" in warning and "Did you mean log_likelihood?" in warning
    for replication in (1, 2):
        (row,) = fit_replication(config, SeedKey(1, "own", 60, replication), ["R"])
        assert row["error"] == 0 and row["message"] in warning
    assert caplog.text.count("Take care.") == 3
    assert list(temporary.iterdir())
    end_sessions()
    assert not list(temporary.iterdir())
