"""What every other part may use, and which uses none of them.

- `arguments`: What a caller passes to the API: made plain, or refused with an `InputError`.
- `children`: Starts, watches and ends a child process.
- `errors`: Errors that reach a user as one message, and the helpers that word them.
- `lifetime`: A long-running process's stop signal, clock and deadlines.
- `limits`: Every stated limit.
- `plugins`: Loads a user's code that is named `package.module:Name`.
- `portable`: Arithmetic that gives the same bits on every machine.
- `portable_arrays`: `portable.uniform` for many positions at once.
- `text`: Text files as editors on any system really save them.
"""
