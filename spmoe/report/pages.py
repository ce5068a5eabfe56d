"""What the HTML pages share. Each needs no other file and no network."""

import base64
import re
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from spmoe.report.labels import counted, method_label


def page_environment() -> Environment:
    """For the files in templates/. No cell is `printed` in the paper, by default."""
    environment = Environment(
        loader=PackageLoader("spmoe.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["printed"] = lambda cell: False
    environment.globals |= {
        "typeset": _typeset,
        "picture": _picture,
        "counted": counted,
        "method_label": method_label,
    }
    return environment


def _typeset(text: str) -> str:
    """Real minus signs, and no line break inside "K = 2"."""
    text = re.sub(r"(?<![\w-])-(?=\d)", "\N{MINUS SIGN}", text)
    return text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")


def _picture(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
