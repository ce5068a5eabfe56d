"""The committed run: what the README says of it, its length, and how it is made."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.report.pages import Page

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "results/reference"


def numbers(text):
    return set(re.findall(r"[-+]?\d[\d,.]*\d%?|[-+]?\d%?", text.replace("\N{MINUS SIGN}", "-")))


def test_the_readme_gives_the_references_headline_and_findings():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    said = " ".join(readme.split("## What reproduces")[1].split("\n## ")[0].split())
    headline = (REFERENCE / "audit/headline.txt").read_text(encoding="utf-8").strip()
    assert headline in said.replace("**", "")
    html = (REFERENCE / "report.html").read_text(encoding="utf-8")
    findings = re.findall(r"<dd><b>(.*?)</b>(.*?)<a ", html)
    assert findings
    for title, text in findings:
        (bullet,) = (b for b in said.split(" - ") if b.startswith(f"**{Page(title).text}**"))
        assert numbers(bullet) <= numbers(Page(title + text).text)


def test_the_references_first_page_has_at_most_8000_words():
    page = Page((REFERENCE / "report.html").read_text(encoding="utf-8"))
    assert 1000 < len(page.words) <= 8000


@pytest.mark.skipif(not (shutil.which("git") and shutil.which("make")), reason="needs git and make")
def test_make_reference_refuses_uncommitted_changes_outside_the_results(tmp_path):
    def run(*words):
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    def make_reference():
        return run("make", "reference", "READY=", "CORES=1", "BIN=echo started ")

    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "results").mkdir()
    for name in ("code.py", "results/table.csv"):
        (tmp_path / name).write_text("old\n")
    run("git", "init")
    run("git", "add", ".")
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All")

    (tmp_path / "results/table.csv").write_text("new\n")
    assert "\nstarted" in make_reference().stdout
    (tmp_path / "code.py").write_text("new\n")
    refused = make_reference()
    assert refused.returncode != 0 and "started" not in refused.stdout
    assert "code.py" in refused.stdout and "commit or stash" in refused.stderr
