"""Speed, memory and the quality of optima. Run with `make benchmark`; see docs/performance.md."""
