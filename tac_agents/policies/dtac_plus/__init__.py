"""`dtac-plus`: a Bayesian team that plans batches of experiments. See docs/dtac-plus.md."""
