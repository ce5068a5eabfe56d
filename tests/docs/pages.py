"""Runs the examples on the manual's pages."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def run_blocks(page, names):
    """Run the page's Python blocks in order, with the dictionary `names` as their globals."""
    for block in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
