"""Turns a finished study into files, tables and figures.

- `baselines`: The tables of `tac reproduce --baselines`.
- `comparison`: A comparison's measures, and its table.
- `differences`: Paired differences: each policy less a baseline, seed by seed.
- `display`: A study's tables in a terminal, and with its figures in a notebook.
- `figures`: A study's figures: regret over time and against messages, or both along a sweep.
- `intervals`: Standard errors, and 95% confidence intervals by Student's t.
- `labels`: The names under which figures and LaTeX tables show policies and axes.
- `latex`: Tables as LaTeX, for the booktabs package.
- `links`: A study's predictions for a link, in words: its units, and where a run grows too long.
- `paper_tables`: The tables of `tac reproduce`.
- `results`: A finished study, as files and as the object that `study` returns.
- `rows`: A study as rows of plain values, for CSV files and pandas.
- `statistics`: A study's `summary.json`.
- `stored`: A finished study, read back from its folder.
- `style`: How figures look.
- `sweep_axis`: The x axis of a figure that runs along a sweep.
- `tables`: Summaries as tables for people to read, in a terminal or as Markdown.
"""
