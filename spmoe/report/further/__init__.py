"""Tables, figures and findings of the studies outside the default run."""
