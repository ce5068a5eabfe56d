"""The paper's simulations and real-data analyses, which return tidy tables."""
