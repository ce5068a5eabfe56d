"""Functions of a fitted value and rows: standard errors, tests and predictive distributions."""
