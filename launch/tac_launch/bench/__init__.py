"""`tac bench`: speed and memory, always beside a bare pyzmq loop from the same run."""
