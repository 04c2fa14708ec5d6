"""Many runs as one experiment: policies × seeds, perhaps across the values of some settings.

- `api`: The public way to run a study.
- `backends`: The places where a study's runs can be played.
- `comparison`: Policies side by side as real processes, each as a ratio to C-TAC.
- `folder`: A study's folder: what was asked, and a log of finished runs from which it can go on.
- `gather`: Gets each run from the folder if it is there, and from a backend if not.
- `presenting`: Turns a finished study into files, tables and figures.
- `progress`: How far a study has got, on standard error.
- `reproduction`: The paper's evaluation, and ours beside it, as studies that share their runs.
- `request`: What a study is to play.
"""
