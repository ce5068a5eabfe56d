"""The summary of the `other_methods` target."""

from pathlib import Path

from spmoe.report.further.other_methods import families, flexmix, times
from spmoe.report.further.publishing import publish
from spmoe.study.config.settings import Config, true_experts
from spmoe.study.tidy import read_tidy


def render(config: Config, folder: Path) -> None:
    """Summarize the rows under `folder`."""
    rows = {path.stem: read_tidy(path) for path in (folder / "rows").glob("*.csv")}
    experts = true_experts(config)
    publish(
        folder,
        "Other methods: flexmix, and Laplace and skewed errors",
        flexmix.likelihood_section(rows["flexmix"]),
        flexmix.selection_section(rows["flexmix"], experts),
        families.section(rows["families"], experts),
        times.section(rows["times"], experts),
    )
