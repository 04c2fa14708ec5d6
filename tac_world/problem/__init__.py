"""What is to be played: the scenario and the options.

- `environment`: The interface of a user's own world.
- `families`: Families of random scenarios, for judging policies.
- `optimum`: The exact best allocation.
- `options`: The options of a run.
- `scenario`: A scenario: the team, the tasks and their hidden truth.
- `scenario_file`: Scenario files: TOML, as editors on any system really save it.
- `spec`: A run's specification: everything that decides its result, checked once and for all.
- `truth`: The hidden truth of a scenario: its draws, and the best that a team can do in each round.
"""
