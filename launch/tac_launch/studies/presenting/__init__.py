"""Turns a finished study into files, tables and figures.

- `baselines`: The tables of `tac reproduce --baselines`.
- `display`: A study's tables in a terminal, and with its figures in a notebook.
- `figures`: A study's figures: regret over time and against messages, or both along a sweep.
- `links`: A study's predictions for a link, in words: its units, and where a run grows too long.
- `results`: A finished study, as files and as the object that `study` returns.
- `rows`: A study as rows of plain values, for CSV files and pandas.
- `statistics`: A study's `summary.json`.
- `style`: How figures look.
- `tables`: Summaries as tables for people to read, in a terminal or as Markdown.
"""
