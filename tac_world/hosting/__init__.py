"""The world's process.

`world` is its course: `startup` the team, the rounds, and `closing`, all over its `connections`.
`progress` goes to the counter, and a user's world plays on the `environment_thread`. `recovery`
brings a resumed run and its agents to the same round.
"""
