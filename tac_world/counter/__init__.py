"""The counter: it tallies real messages beside the paper's cost models, off the data path."""
