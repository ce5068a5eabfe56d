"""Keeping users' text as text in LaTeX, Markdown, plots, spreadsheets and terminals."""

import html
import re
import unicodedata

# LaTeX has no command for a Greek letter that looks like a Latin one.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.lower() if letter.islower() else name.title()}$"


_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {letter: _greek_command(letter) for letter in _GREEK}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",  # the text fonts have a closing quotation mark there
        "`": r"\textasciigrave{}",
        # At the start of a row these would be read as options of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "±": r"$\pm$",
        "†": r"$^\dagger$",
        "‡": r"$^\ddagger$",
        "≥": r"$\geq$",
        "≤": r"$\leq$",
        "\N{MINUS SIGN}": "$-$",
        "₀": "$_0$",
        "₁": "$_1$",
        "₂": "$_2$",
    }
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_INTERVAL = re.compile(rf"\({_NUMBER.pattern}, {_NUMBER.pattern}\)")


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def latex(text: str) -> str:
    if _NUMBER.fullmatch(text) or _INTERVAL.fullmatch(text):
        return re.sub(r"(?<![eE])-", "$-$", text)
    escaped = _one_line(text).translate(_LATEX)
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def needs_unicode_font(escaped: str) -> bool:
    """Whether LaTeX text has letters beyond the Latin ones that pdfLaTeX knows."""
    return any(ord(letter) > 0x17F and not "\u2010" <= letter <= "\u2030" for letter in escaped)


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
