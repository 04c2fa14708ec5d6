"""The options of a run.

- `agent_policies`: `--agent-policy`: the agents that have another policy than their team.
- `declaration`: How a run option is declared, and how a value that a user gives for it is checked.
- `graph`: `--graph`: which agents can talk to each other.
- `keywords`: Gives a function of the API the run options of its command, as keywords.
- `link`: A link between machines, as `--link` describes it.
- `run_options`: Every run option, declared once.
- `warm_start`: Earlier trials, by task name, and which of them a scenario can use.
"""
