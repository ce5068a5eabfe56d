"""Keeping users' text as text in LaTeX, Markdown, plots, spreadsheets and terminals."""

import html
import re

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row these would be read as options of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "±": r"$\pm$",
        "†": r"$^\dagger$",
        "‡": r"$^\ddagger$",
        "≥": r"$\geq$",
        "≤": r"$\leq$",
        "π": r"$\pi$",
        "β": r"$\beta$",
        "μ": r"$\mu$",
        "₀": "$_0$",
        "₁": "$_1$",
        "₂": "$_2$",
    }
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _one_line(text: str) -> str:
    return " ".join(text.split())


def latex(text: str) -> str:
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return "$-$" + text[1:]
    return _one_line(text).translate(_LATEX)


def markdown(text: str) -> str:
    return html.escape(re.sub(r"([\\`*_\[\]|$~])", r"\\\1", _one_line(text)), quote=False)


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def spreadsheet(text: str) -> str:
    """Quote text that a spreadsheet would run as a formula. Numbers are left alone."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if runs else text


def terminal(text: str) -> str:
    """Show control characters, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
