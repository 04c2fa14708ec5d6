"""`tac report`: one self-contained HTML page for a folder that tac wrote.

Only the templates write markup, and they escape all that they are given.

- `charts`: Charts that fit any width while their text keeps its size.
- `comparisons`: The report of a comparison: its table, and what each policy's own run adds.
- `page`: The parts of a report.
- `publishing`: LaTeX tables and relabelled figures, from a stored study or comparison.
- `run_history`: How a run went over its rounds: one pass over its journal, in bounded memory.
- `runs`: The report of one run.
- `studies`: The reports of a study and of a reproduction.
- `writing`: From a folder to a file: which kind of report it gets, and where that may be written.
"""

from tac_launch.report.writing import write_report

__all__ = ["write_report"]
