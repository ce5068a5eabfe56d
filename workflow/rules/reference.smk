"""The committed copy of a full run."""
