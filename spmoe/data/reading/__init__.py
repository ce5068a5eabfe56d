"""From a file to a table of numbers and text. Knows nothing of formulas."""
