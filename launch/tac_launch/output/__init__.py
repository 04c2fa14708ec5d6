"""What a person sees in the terminal.

- `display`: A run's result in the terminal.
- `explanation`: `tac explain` in words.
- `kinds`: Kinds, costs, amounts and broken agents in words.
- `plotting`: matplotlib, whatever the environment says of its backend.
- `streams`: The standard streams of our own processes, set up so that losing one never costs a run.
- `tasks`: A run's tasks and changes as tables, for the terminal and the report alike.
- `terminal`: The two output streams.
- `wording`: A summary's fields in words and rows, for the terminal and the report alike.
"""
