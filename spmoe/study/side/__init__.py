"""Studies outside the default run: the extensions, the sensitivity analysis and the theory.

A study has parts. Each is a function of the config and a number of workers, returning tidy rows.
"""
