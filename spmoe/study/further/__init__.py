"""The further analyses, outside the default run: extensions, other_methods, sensitivity, theory.

Each has parts. A part is a function of the config and a number of workers, returning tidy rows.
"""
