"""Uncertainty about a fitted mixture of experts: predictions, coefficients and K."""
