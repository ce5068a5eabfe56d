# The paths that render.smk writes.


def rendered(folder, tables, figures=()):
    """The files of these tables and figures."""
    return [
        *(f"{folder}/tables/{name}.{end}" for name in tables for end in ("csv", "md", "tex")),
        *(f"{folder}/figures/{name}.{end}" for name in figures for end in ("pdf", "png")),
    ]


def captioned(paths, category):
    """The paths, with one format of each table and figure marked for `snakemake --report`."""

    def marked(path):
        name = Path(path).stem
        caption = f"../report/{name.partition('_')[0]}.rst"
        return report(path, caption=caption, category=category, labels={"Item": name})

    return [marked(path) if path.endswith((".csv", ".png")) else path for path in paths]
