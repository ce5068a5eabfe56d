"""From a formula and a table to a fit, its predictions, its saved file and its page."""
