"""The parts of an agent that keeps its own time, and needs no world once it has started."""
