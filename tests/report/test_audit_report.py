import hashlib
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from spmoe.report import provenance
from spmoe.report.appendix import write_summary
from spmoe.report.audit import key_findings
from spmoe.report.audit.findings import audit_cells, audit_claims
from spmoe.report.audit.page_names import PAGES
from spmoe.report.audit.real_causes import UNFITTED_T
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.audit.write import write_audit
from spmoe.report.figures import render_survey, render_tone, survey_figures
from spmoe.report.tables import read_facts, render_simulations, table_texts
from spmoe.study.config.loading import load_config
from spmoe.study.real_data.survey import analyse_survey, cross_validate
from spmoe.study.real_data.survey_alternatives import survey_alternatives
from spmoe.study.real_data.survey_preparation import prepare_survey, read_rows
from spmoe.study.real_data.synthetic_survey import synthetic_survey
from spmoe.study.real_data.tone import analyse_tone
from spmoe.study.tidy import read_tidy, write_tables, write_tidy
from spmoe.study.trials.tone_trials import try_tone
from tests.report.invented_runs import AWKWARD, PAPER, write_simulations
from tests.report.pages import Page

SYNTHETIC = "knhanes_synthetic"


def read_pages(results):
    return {name: Page((results / name).read_text(encoding="utf-8")) for name in PAGES}


def write_survey(folder, config, file, synthetic):
    spec = config["surveys"]["knhanes"] | {"synthetic": synthetic}
    prepare_survey(folder, spec, [file])
    rows = read_rows(folder / "rows.csv")
    tables = analyse_survey(config, folder.name, spec, rows)
    if synthetic:  # Only its page is made. Two covariates keep the search short.
        few = spec | {"covariates": spec["covariates"][:2]}
        tables["alternatives"] = survey_alternatives(config, few, rows)
    write_tables(tables | {"cross_validation": cross_validate(config, spec, rows)}, folder)


def add_estimates(results, folder):
    parts = [read_tidy(place / "estimates.csv") for place in (results, results / folder)]
    write_tidy(pd.concat(parts), results / "estimates.csv")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Two of the paper's cases and a user's, with awkward names and absolute paths."""
    file = tmp_path_factory.mktemp("private") / "survey.csv"
    synthetic_survey(400, 1).to_csv(file, index=False)
    config = load_config(
        results=str(tmp_path_factory.mktemp("results")),
        replications=3,
        cases=dict.fromkeys(["II", "III", "IV", "V"])
        | {AWKWARD: {"errors": [{"family": "normal"}]}},
        tone={"n_init": 20, "plain_em_starts": 3, "scale_bounds": [0.019, 0.05]},
        surveys={"knhanes": {"files": [str(file)], "n_init": 1, "folds": 2, "experts": [1, 2]}},
    )
    for covariate in config["surveys"]["knhanes"]["covariates"][:2]:
        covariate["label"] = AWKWARD
    return config


@pytest.fixture(scope="module")
def results(config):
    def fail_t_in_case_vi(row):
        return {"status": "failed"} if (row["case"], row["method"]) == ("VI", "t") else {}

    results = Path(config["results"])
    write_simulations(results, config, fail_t_in_case_vi)
    write_tables(analyse_tone(config) | try_tone(config), results / "tone")
    variant = read_tidy(results / "tone/plain_em.csv").assign(constant="least_share", setting=0.1)
    write_tidy(variant, results / "tone/plain_em_variants.csv")
    add_estimates(results, "tone")
    write_survey(results / SYNTHETIC, config, Path(config["surveys"]["knhanes"]["files"][0]), True)
    render_simulations(results)
    render_tone(results)
    render_survey(results, SYNTHETIC)
    write_summary(results / "theory", "A further analysis", [f"It found {AWKWARD}."])
    write_audit(
        results,
        config,
        [SYNTHETIC],
        summaries=[results / "theory/summary.json"],
        files=[results / "estimates.csv", results / "report.html"],
    )
    return results


def test_the_pages_need_only_each_other_and_keep_names_as_text(results):
    pages = read_pages(results)
    for name, page in pages.items():
        for address in page.addresses:
            if not address.startswith("data:"):
                file, _, anchor = address.partition("#")
                assert anchor in {"", *pages[file or name].ids}, address
        assert "<b>a&b" not in (results / name).read_text(encoding="utf-8")
        assert not re.search(r"\b(nan|None|inf)\b", page.text)
    assert pages["report.html"].text.count(AWKWARD) >= 5
    assert f"It found {AWKWARD}." in pages["report-further.html"].text


def test_the_pages_state_the_counts_in_the_audits_files(results):
    text = " ".join(page.text for page in read_pages(results).values())
    cells = pd.read_csv(results / "audit/cells.csv")["verdict"].value_counts()
    claims = pd.read_csv(results / "audit/claims.csv")["verdict"].value_counts()
    assert cells.sum() == 528
    strength = pd.read_csv(results / "audit/cells.csv")["strength"].value_counts()
    assert strength.sum() == cells["agrees"]
    assert f"Of the {cells['agrees'] + cells['differs']} printed" in text
    assert (
        f"{strength['firm']} agree firmly, {strength.get('conditional', 0)} conditionally" in text
    )
    assert all(f"{claims[name]} {name}" in text for name in ("supported", "contradicted"))
    assert "26.5 below Normal's" in text
    assert "of 108 fits, 12 failed" in text
    assert "This run has 3 replications" in text


def test_synthetic_outputs_are_marked_and_never_compared(results):
    tables = list((results / SYNTHETIC / "tables").iterdir())
    assert len(tables) == 9
    assert all("synthetic data" in path.read_text(encoding="utf-8") for path in tables)
    figures = survey_figures(results / SYNTHETIC, read_facts(results / SYNTHETIC))
    assert [figure.get_suptitle() for figure in figures.values()] == ["synthetic data"] * 3
    assert set(audit_cells(StoredRun(results)).query("data == 'knhanes'")["verdict"]) == {"not run"}
    assert not (results / "tables/table6.csv").exists()
    assert "this proves nothing" in read_pages(results)["report.html"].text


def test_a_supplied_survey_is_compared(results, config, tmp_path):
    shutil.copytree(results, tmp_path, dirs_exist_ok=True)
    write_survey(
        tmp_path / "knhanes", config, Path(config["surveys"]["knhanes"]["files"][0]), False
    )
    add_estimates(tmp_path, "knhanes")
    run = StoredRun(tmp_path)
    cells = audit_cells(run).query("data == 'knhanes' and experts != '3'")
    assert len(cells) == 120 and "not run" not in set(cells["verdict"])
    survey_claims = [
        claim for claim in audit_claims(run, config["margins"]) if claim.section == "5.2"
    ]
    assert len(survey_claims) == 4 and all(c.verdict != "not run" for c in survey_claims)


def test_a_survey_with_nothing_to_plot_still_renders(results):
    facts = read_facts(results / SYNTHETIC)
    facts["spec"] |= {"box_plots": [], "bar_plots": []}
    figures = survey_figures(results / SYNTHETIC, facts)
    assert "no bar_plots" in figures["figure4"].axes[0].texts[0].get_text()


def test_tone_causes(results):
    cells = audit_cells(StoredRun(results)).set_index(
        ["table", "data", "method", "experts", "quantity"]
    )
    cause, value = cells["cause"].to_dict(), cells["cause_value"].to_dict()
    assert cause["4", "tone", "normal", "1", "bic"] == ""
    assert cause["4", "tone", "t", "1", "bic"] == UNFITTED_T
    assert cause["4", "tone", "npmle", "1", "bic"] == "unexplained"
    assert value["4", "tone_outliers", "t", "1", "icl"] == pytest.approx(115.01, abs=0.01)


def test_bounds_that_give_only_npmles_bics_are_a_lead_and_no_cause(results):
    cells = audit_cells(StoredRun(results))
    own = cells.query("table == '4' and method == 'npmle' and experts == '2' and data == 'tone'")
    assert set(own["cause"]) == {"unexplained"}
    assert "one fixed bound on scales: -346, but it lacks" in own["tried"].iloc[0]
    unexplained = (cells["cause"] == "unexplained").sum()
    assert f"18 of the {unexplained} unexplained" in key_findings.npmle_tone(cells).text
    assert key_findings.npmle_tone(cells.assign(verdict="agrees")) is None
    text = read_pages(results)["report-differences.html"].text
    assert "the nearest is 0.05 and 0.019" in text and "misses values of ICL and π" in text


def test_the_tone_finding_needs_optima_better_than_the_printed_ones(results, config):
    run = StoredRun(results)
    claims = {claim.name: claim for claim in audit_claims(run, config["margins"])}
    fits = run.tone_fits.assign(bic=-500.0)
    fits["selected_bic"] = fits["experts"] == fits["method"].map({"normal": 3, "t": 3, "npmle": 2})
    finding = key_findings.tone(fits, claims, PAPER)
    assert "for Normal and t; NPMLE selects K as the paper says" in finding.title
    assert key_findings.tone(fits.assign(bic=-300.0), claims, PAPER) is None


def test_provenance_has_true_checksums_and_no_paths(results):
    text = (results / "provenance.json").read_text(encoding="utf-8")
    record = json.loads(text)
    page = (results / "report.html").read_bytes()
    assert record["outputs"]["report.html"] == hashlib.sha256(page).hexdigest()
    assert record["config"]["surveys"]["knhanes"]["files"] == ["survey.csv"]
    assert record["packages"]["pandas"] == pd.__version__
    assert not re.search(r'"(/|[A-Z]:\\)', text)
    assert str(results.parent).encode() not in page


@pytest.mark.parametrize(
    ("origin", "commit"), [({"vcs_info": {"commit_id": "abc123"}}, "abc123"), ({}, None)]
)
def test_an_installed_copy_names_the_commit_that_pip_recorded(
    tmp_path, monkeypatch, origin, commit
):
    record = tmp_path / "spmoe-0.1.0.dist-info"
    record.mkdir()
    (record / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.setattr(provenance, "PACKAGE", tmp_path / "spmoe")
    assert provenance._commit()["commit"] == commit


def test_a_competitors_path_is_cut_to_its_name():
    config = {"competitors": {"Mine": "/home/someone/mine.py"}, "title": "a/b"}
    assert provenance._without_folders(config) == config | {"competitors": {"Mine": "mine.py"}}


def test_rebuilt_tables_equal_the_written_ones_until_a_value_changes(results, tmp_path):
    written = {f"tables/{p.name}": p.read_text("utf-8") for p in (results / "tables").iterdir()}
    assert table_texts(results) == written
    estimates = read_tidy(results / "estimates.csv")
    estimates.loc[0, "value"] += 0.01
    edited = shutil.copytree(results, tmp_path / "edited")
    write_tidy(estimates, edited / "estimates.csv")
    changed = [name for name, text in table_texts(edited).items() if text != written[name]]
    assert changed == ["tables/table1.csv", "tables/table1.md", "tables/table1.tex"]
