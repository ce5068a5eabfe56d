"""What the site's build does not check: that nothing is left out, and the README's links."""

import re
import tomllib

import spmoe
import spmoe.plots
from spmoe.analysis import model_file
from spmoe.model import storage
from spmoe.study.simulation import blocks
from tests.docs.pages import DOCS


def test_the_reference_has_exactly_the_public_names():
    listed = re.findall(r"^::: (.*)", (DOCS / "reference/python.md").read_text("utf-8"), re.M)
    public = [f"{each.__name__}.{name}" for each in (spmoe, spmoe.plots) for name in each.__all__]
    assert sorted(listed) == sorted(public)


def test_every_page_is_in_the_navigation():
    tabs = tomllib.loads((DOCS.parent / "zensical.toml").read_text("utf-8"))["project"]["nav"]
    listed = [page for tab in tabs for pages in tab.values() for page in pages]
    assert sorted(listed) == sorted(p.relative_to(DOCS).as_posix() for p in DOCS.rglob("*.md"))


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (DOCS.parent / "README.md").read_text("utf-8"))
    assert links
    for path, anchor in links:
        content = (DOCS.parent / path).read_bytes().lower()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n".encode() in content


def test_the_stated_versions_of_the_formats_are_the_sources():
    stated = re.findall(r"^\| .* \| (\d) \|$", (DOCS / "install.md").read_text("utf-8"), re.M)
    assert int(stated[0]) == model_file.VERSION == storage.FORMAT_VERSION
    assert int(stated[1]) == blocks.FORMAT
