"""`tac report`: one self-contained HTML page for a folder that tac wrote.

`runs`, `comparisons` and `studies` each turn a summary into a `Page` of plain text and numbers.
Only the templates write markup, and they escape all that they are given.
"""

from tac_launch.report.writing import write_report

__all__ = ["write_report"]
