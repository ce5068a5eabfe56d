"""The report's files with their titles. The workflow reads these without loading the audit."""

PAGES = {
    "report.html": "Verdict",
    "report-claims.html": "Tests of the conclusions",
    "report-differences.html": "Why numbers differ",
    "report-consistency.html": "Checks without data",
    "report-details.html": "More tables, provenance",
    "report-further.html": "Beyond the paper",
}
