"""Runs in one process: the pure cores of the world and the agents, over a network in memory."""
