"""The two parts that know the world's messages.

- `clock`: The clock of an agent whose rounds begin when the world says so.
- `lease`: What each message from the world means for an agent's right to start jobs.
- `membership`: Membership as the world announces it.
- `pacing`: When each round of a paced batch of jobs is due, and how far the agent may go.
"""
