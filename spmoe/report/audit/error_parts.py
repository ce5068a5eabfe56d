"""Table 1's error split into the gate's and the experts'. The error family acts on the latter."""

from itertools import product

from spmoe.report.audit.checks import LEVEL, Measure, percent_change
from spmoe.report.audit.simulations import Simulations
from spmoe.report.estimates import two_level_header
from spmoe.report.labels import counted, fixed
from spmoe.tables.content import Cell, Table, text_cells

_PARTS = {"gate_error": "Gate", "expert_error": "Experts"}


def change_cell(change: Measure) -> Cell:
    """A change and half its interval."""
    return Cell(fixed(change.estimate, 1) or "n/a", detail=fixed(change.high - change.estimate, 1))


def error_parts_table(fits: Simulations) -> Table:
    rows, count = [], 0
    for n, case in product(fits.sizes, fits.cases):
        npmle = fits.fits(case, n, "npmle")
        if len(npmle) < 2:
            continue
        count = max(count, len(npmle))
        share = 100 * (npmle["gate_error"] ** 2).sum() / (npmle["error"] ** 2).sum()
        row = text_cells(n, case, fixed(share, 0))
        for rival, part in product(("normal", "t"), _PARTS):
            row.append(change_cell(percent_change(npmle[part], fits.fits(case, n, rival)[part], 1)))
        rows.append(row)
    groups = [(f"NPMLE against {rival} (%)", list(_PARTS.values())) for rival in ("Normal", "t")]
    return Table(
        "error_parts",
        "Table 1's error, the gate's and the experts' apart",
        two_level_header(["n", "Case"], [("Gate's share", ["of squared error (%)"]), *groups]),
        rows,
        stub_columns=2,
        note=f"The change in mean error on the same data sets, with half its {LEVEL:.0%} interval; "
        f"{counted(count, 'replication')}. Negative favours NPMLE. The share is NPMLE's. A few "
        "nearly separated data sets give very steep gates, so the gate's means at the smaller n "
        "depend on its bound, and NPMLE's lead over t on the bounds on scales. The sensitivity "
        "analysis measures both.",
    )
