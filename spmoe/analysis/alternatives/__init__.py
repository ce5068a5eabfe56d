"""Models with fewer experts and richer terms, against which a chosen mixture is set."""
