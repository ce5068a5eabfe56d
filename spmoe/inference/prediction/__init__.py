"""The distribution of a response under a fitted model, and what follows from it."""
