"""Writing a comparison's tables and figures, and the page that gathers them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from spmoe.files import write_text
from spmoe.report.compare.figures import comparison_figures, factor_levels
from spmoe.report.labels import counted, listing, method_label
from spmoe.report.pages import page_environment
from spmoe.report.provenance import checksums, describe_run
from spmoe.report.simulation_tables import failure_sentence
from spmoe.report.style import save_figure
from spmoe.report.tables import stored_comparison_tables
from spmoe.study.config.grid import level_label
from spmoe.study.config.settings import Config, competitor_entry
from spmoe.study.simulation.blocks import read_study
from spmoe.study.simulation.performance import PERFORMANCE_FILE
from spmoe.study.tidy import SUMMARY_FILES, read_tidy, write_json
from spmoe.tables.writers import write_table

_MOST_ROWS_SHOWN = 200


def write_comparison(results: Path) -> None:
    config, folder = read_study(results)["config"], results / "compare"
    performance, errors = read_tidy(results / PERFORMANCE_FILE), read_tidy(folder / "errors.csv")
    tables, figures = stored_comparison_tables(results), []
    for table in tables:
        write_table(table, folder / "tables")
    for name, figure, caption in comparison_figures(performance, errors, config):
        save_figure(figure, folder / "figures" / name)
        figures.append((folder / "figures" / f"{name}.png", caption))

    provenance = describe_run(results, config, surveys=[], cores=None)
    true_sizes = read_tidy(results / SUMMARY_FILES["error_details"]).groupby("data")["experts"]
    page = (
        page_environment()
        .get_template("compare.html")
        .render(
            design=_design(config, true_sizes.first().to_dict()),
            failures=failure_sentence(read_tidy(results / SUMMARY_FILES["failures"])),
            figures=figures,
            tables=[(replace(t, rows=t.rows[:_MOST_ROWS_SHOWN]), len(t.rows)) for t in tables],
            provenance=provenance,
            config=json.dumps(provenance["config"], indent=1, ensure_ascii=False),
        )
    )
    write_text(folder / "report.html", page)
    written = [path for path in folder.rglob("*.*") if path.name != "provenance.json"]
    write_json(provenance | {"outputs": checksums(results, written)}, folder / "provenance.json")


def _design(config: Config, true_sizes: dict[str, int]) -> dict[str, list[str]]:
    simulation, methods = config["simulation"], [listing(map(method_label, config["methods"]))]
    methods[0] += ", by spmoe"
    for name in config.get("competitors", {}):
        entry = competitor_entry(config, name)
        methods.append(f"{name}, by {_call(entry['file'], entry['with'])}")
    return {
        "Cases": list(_cases(config, true_sizes)),
        "Data sets": [
            f"{counted(config['replications'], 'replication')} of each case at n = "
            f"{listing(simulation['sample_sizes'])}, with {simulation['test_size']:,} test rows. "
            "Every method fits the same data sets."
        ],
        "Methods": methods,
        "Selection": [
            f"At n = {simulation['selection_size']}, BIC and ICL choose among the true K and K = "
            f"{listing(simulation['experts'])}."
        ],
    }


def _cases(config: Config, true_sizes: dict[str, int]) -> Iterator[str]:
    for grid, levels in factor_levels(config).items():
        for cases in [levels.index] if grid else [[case] for case in levels.index]:
            entry, sizes = config["cases"][cases[0]], sorted({true_sizes[case] for case in cases})
            source = "the model under simulation in the settings"
            if "draw" in entry:
                varied = {f: f"({', '.join(levels[f].unique())})" for f in entry["factors"]}
                source = _call(entry["draw"], entry["with"] | varied)
            count = f"{counted(len(cases), 'case')} " if grid else ""
            yield f"{grid or cases[0]}: {count}from {source}; true K = {listing(sizes)}"


def _call(file: str, arguments: Config) -> str:
    given = listing(f"{name} = {level_label(value)}" for name, value in arguments.items())
    return Path(file).name + (f" with {given}" if given else "")
