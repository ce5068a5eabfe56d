# The study of Oh, Lachos and Seo. Run it with `snakemake --cores N`; see docs/reproduce/running.md.

from pathlib import Path

ROOT = Path(workflow.basedir)


include: "workflow/rules/common.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/plain_em.smk"
include: "workflow/rules/tone.smk"
include: "workflow/rules/survey.smk"
include: "workflow/rules/summary.smk"
include: "workflow/rules/precise.smk"
include: "workflow/rules/render.smk"
include: "workflow/rules/compare.smk"
include: "workflow/rules/audit.smk"
include: "workflow/rules/further.smk"
include: "workflow/rules/reference.smk"
include: "workflow/rules/start.smk"


rule all:
    default_target: True
    input:
        TARGETS,
        RENDERED,
        AUDITED,
