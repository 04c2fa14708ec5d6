"""The process of an agent that keeps its own time."""
