"""Build the site in build/site. Any warning, such as for a broken link, fails the build."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]
PAGES, SITE = ROOT / "build/docs", ROOT / "build/site"
_MATH = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.DOTALL)
_PROGRESS = re.compile(r"Build started|Build finished in \S+|No issues found")


def gather_pages() -> None:
    """Zensical reads one folder, so the reference results go beside a copy of the pages."""
    shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for page in PAGES.rglob("*.md"):
        text = page.read_text("utf-8").replace("../results/reference/", "results/reference/")
        page.write_text(text, "utf-8")
    unlinked = shutil.ignore_patterns("replications", "tables")
    shutil.copytree(ROOT / "results/reference", PAGES / "results/reference", ignore=unlinked)


def typeset_math() -> None:
    """As MathML, which a browser shows without a script from another host."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[2] == "div" else "inline"
        return found[1] + convert(html.unescape(found[3]), display=display)

    for page in SITE.rglob("*.html"):
        page.write_text(_MATH.sub(typeset, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for folder in (PAGES, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    gather_pages()
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    # What the reference's generator finds wrong with a docstring is printed, but is not fatal.
    said = built.stdout + built.stderr
    if built.returncode or _PROGRESS.sub("", said).strip():
        sys.exit(said)
    typeset_math()
    print(f"The site is in {SITE / 'index.html'}")
