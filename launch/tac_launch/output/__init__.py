"""What a person sees in the terminal.

- `display`: A run's result in the terminal.
- `explanation`: `tac explain` in words.
- `plotting`: matplotlib, whatever the environment says of its backend.
- `streams`: The standard streams of our own processes, set up so that losing one never costs a run.
- `terminal`: The two output streams.
- `wording`: A summary's fields in words and rows, for the terminal and the report alike.
"""
