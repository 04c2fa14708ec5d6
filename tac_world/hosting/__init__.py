"""The parts of the world's process around the rounds: who joins, links up, returns and leaves."""
