"""Compiled building blocks. Matrices hold one variable per row, so loops run over adjacent data."""
