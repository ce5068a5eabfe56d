"""Users' own methods, each a Python or R file that defines `fit`. See docs/competitors.md."""
