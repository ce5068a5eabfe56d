# The study of Oh, Lachos and Seo. Run it with `snakemake --cores N`; see docs/running.md.

from pathlib import Path

ROOT = Path(workflow.basedir)


configfile: ROOT / "config/config.yaml"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/tone.smk"
include: "workflow/rules/survey.smk"
include: "workflow/rules/summary.smk"


for later in ("render", "audit", "side"):
    if (ROOT / f"workflow/rules/{later}.smk").exists():

        include: f"workflow/rules/{later}.smk"


include: "workflow/rules/reference.smk"


rule all:
    default_target: True
    input:
        TARGETS,
        globals().get("RENDERED", []),
        globals().get("AUDITED", []),
