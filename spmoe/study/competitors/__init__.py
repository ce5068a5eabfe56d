"""Users' own files in Python or R: a competitor's `fit`, and the means to call a `draw` too."""
