"""Agents that share evidence in syncs.

A `peer` calls and joins them, and a `lagged` one plays on meanwhile. Each sync is an `exchange`,
along `routes` if the graph is not complete. It updates the `replica` of every author's `table`.
"""
