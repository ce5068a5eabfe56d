"""From a table and a formula to matrices, and the same for new rows. Knows nothing of files."""
