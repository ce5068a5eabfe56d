"""A seeded table and formulas over everything that a formula may hold.

`python -m tests.data.design.grammar` asks R about them and rewrites answers/r.tsv.
"""

import random
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ANSWERS = Path(__file__).parent / "answers"
N_FORMULAS = 500
N_FITTED = 300
PROBES = ["probe1", "probe2"]


def draw_table():
    """The first `N_FITTED` rows are fitted. The others are new, and lie within their range."""
    n, rng = N_FITTED + 10, random.Random(0)

    def uniform(low, high):
        shrink = np.where(np.arange(n) < N_FITTED, 1, 0.8)
        centred = np.array([rng.random() - 0.5 for _ in range(n)]) * shrink
        return np.round((low + high) / 2 + (high - low) * centred, 3)

    def among(levels):
        return [levels[int(rng.random() * len(levels))] for _ in range(n)]

    table = pd.DataFrame(
        {
            "y": uniform(1, 9),
            "x": uniform(0.5, 4),
            "z": uniform(-2, 3),
            "yield": uniform(1, 2),
            "body mass": uniform(1, 3),
            "code": among([2, 10, 1]),
            "g": among(["b", "a", "c"]),
            "h": pd.Categorical(among(["low", "high"]), ["never", "low", "high"]),
            "flag": among([True, False]),
            **{name: uniform(-1, 1) for name in PROBES},
        }
    )
    table.loc[:19, "y"] = np.nan  # R places knots before it drops these rows
    table.loc[(table.g == "c") & (table.code == 10), "code"] = 2  # an empty cell
    return table


# Each rule's alternatives. A capital in angle brackets stands for that rule.
RULES = {
    "FORMULA": ["<RESPONSE> ~ <SIDE>"] * 5 + ["<RESPONSE> ~ <SIDE> + offset(<NUMBER>)"],
    "RESPONSE": ["y"] * 8
    + ["log(y)", "1/y", "y^2", "y - `body mass`", "I(y + 1)", "scale(y)", "-sqrt(y)", "I(y > 4)"],
    "SIDE": [
        "<TERM>",
        "<TERM> + <TERM>",
        "<TERM> + <TERM>",
        "<TERM> + <TERM> + <TERM>",
        "1 + <TERM> - <V>",
        "0 + <TERM> + 1",
        "-<V> + <TERM>",
        ". - <PLAIN> + <TERM>",
        ". + factor(code)",
        "(. - x - z - yield - code)^2",
        "<PLAIN>:. + <V>",
        "<PLAIN>*<PLAIN>*<PLAIN> - <PLAIN>:<PLAIN>",
        "<PLAIN>:<PLAIN> + <PLAIN>:<PLAIN> + <PLAIN>:<PLAIN>",
        "(<PLAIN> + <PLAIN> + <PLAIN>)^3 - (<PLAIN> + <PLAIN>)",
    ],
    "TERM": [
        *["<V>"] * 4,
        *["<V><JOIN><V>"] * 4,
        "<PLAIN><JOIN><PLAIN><JOIN><V>",
        "(<V> + <PLAIN>)<JOIN><PLAIN>",
        "<PLAIN><JOIN>(<V> + <PLAIN>)",
        "(<PLAIN> + <PLAIN> + <V>)^2",
        "(<PLAIN> + <V>)**2",
    ],
    "JOIN": [":", ":", "*", "*", "/", " %in% "],
    "V": ["<PLAIN>", "<PLAIN>", "<SMOOTH>", "<SMOOTH>", "<BASIS>", "<CATEGORY>", "<LOGICAL>"],
    "PLAIN": ["x", "z", "yield", "`body mass`", "g", "g", "h", "flag", "factor(code)"],
    "SMOOTH": [
        *["I(<NUMBER>)"] * 4,
        "{x * z}",
        "<LOGARITHM>(<POSITIVE>)",
        "<ANY>(z)",
        "<STEP>(z)",
        "log(<POSITIVE>, 3)",
        "log(x, base = 2)",
        "pmin(x, <NUMBER>)",
        "pmax(z, 0)",
        "ifelse(<TEST>, <NUMBER>, 1)",
        "as.numeric(<TEST>)",
        "center(<NUMBER>)",
        "scale(<NUMBER>)",
        "scale(x, scale = FALSE)",
        "scale(z, center = F)",
    ],
    "LOGARITHM": ["log", "log2", "log10", "log1p", "sqrt"],
    "ANY": ["exp", "expm1", "abs", "sin", "cos", "tan"],
    "STEP": ["floor", "ceiling", "round", "sign"],
    "POSITIVE": ["x", "yield", "x + yield", "`body mass` / x", "z^2 + 1"],
    "NUMBER": [
        *["x", "z", "yield", "code"],
        "<ATOM> <SIGN> <ATOM> <SIGN> x",
        "(<ATOM> <SIGN> z)^2",
        "-z^2 + x",
        "x^-1 * z",
        "yield^2^0.5",
        "x^(1 + z / 4)",
        "2**z / x / 2L",
        "z %% 1.5",
        "2 * z %/% 0.75",
        "-z %% 2",
        "x * (<TEST>)",
        "(<TEST>) + (<TEST>)",
        "flag * z",
        "<ANY>(z / 3) - <LOGARITHM>(<POSITIVE>)",
    ],
    "ATOM": ["x", "z", "yield", "`body mass`", "1.5e-1", "3"],
    "SIGN": ["+", "-", "*"],
    "BASIS": [
        "poly(x, 2)",
        "poly(z, degree = 3)",
        "poly(x, 2, raw = TRUE)",
        "poly(log(x), 2, raw = T)",
        "bs(z)",
        "bs(x, df = 4)",
        "bs(x, 3, degree = 1)",
        "bs(z, knots = c(1, -0.5), degree = 2)",
        "bs(x, df = 4, Boundary.knots = c(0, 5))",
        "ns(x)",
        "ns(x, 2)",
        "ns(z, df = 3)",
        "ns(x, knots = 2:3)",
        "ns(z, df = 2, Boundary.knots = c(-1, 2))",
    ],
    "CATEGORY": [
        "C(g)",
        "C(code)",
        "C(g, ref = 'c')",
        "as.factor(code)",
        "factor(<TEST>)",
        "factor(round(yield))",
        "factor(g, levels = c('c', 'a', 'b'))",
        'relevel(factor(g), ref = "b")',
        "relevel(h, 'high')",
        "cut(x, c(0, 1.5, 3, Inf))",
        "cut(code, breaks = c(1, 2, 10), include.lowest = TRUE)",
        "cut(code, c(-Inf, 2, 11), labels = c('few', 'many'), right = FALSE)",
    ],
    "LOGICAL": ["I(<TEST>)", "I(<TEST>)", "(z > 1)", "I(<TEST> & <TEST> | !<TEST>)"],
    "TEST": [
        *["z > 1", "x <= 2", "z < -0.5", "code >= 2", "code == 2", "code != 10", "x > z + 1"],
        *['g == "a"', "'low' != h", "g %in% c('a', 'c')", "code %in% 1:2", "code == '10'"],
        *["flag", "!flag", "flag == TRUE", "!z > 0", "z > 0 & x < 3", "z > 2 | flag"],
    ],
}


def draw_formulas(count=N_FORMULAS, seed=0):
    rng = random.Random(seed)

    def derive(rule):
        text = RULES[rule][int(rng.random() * len(RULES[rule]))]
        while name := next((name for name in RULES if f"<{name}>" in text), None):
            text = text.replace(f"<{name}>", derive(name), 1)
        return text

    formulas = {}
    while len(formulas) < count:
        formulas[derive("FORMULA")] = None
    return list(formulas)


def ask_r(formulas, destination):
    with tempfile.TemporaryDirectory() as folder:
        table, listed = Path(folder, "table.csv"), Path(folder, "formulas.txt")
        draw_table().to_csv(table, index=False)
        listed.write_text("\n".join(formulas) + "\n")
        arguments = [ANSWERS / "r.R", table, str(N_FITTED), listed, destination]
        subprocess.run(["Rscript", *arguments], check=True)


if __name__ == "__main__":
    ask_r(draw_formulas(*map(int, sys.argv[1:])), ANSWERS / "r.tsv")
