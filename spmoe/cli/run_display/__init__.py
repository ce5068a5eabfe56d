"""What the user sees of a run of the workflow: its progress, and how it ended."""
