"""Simulations 1-3: drawing data sets, scoring fits, and storing and summarizing the scores."""
