"""The state of a run, as a pure function of its `records`.

The `ledger` applies them, and keeps the `score`, the `regret`, the `talk` and the `work`.
"""
