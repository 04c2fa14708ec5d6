"""One assignment of agents to tasks, and its coalitions."""

import struct

from tac_agents.planning.assignment import IDLE
from tac_world.problem.stage import Cell, coalitions_in


class Allocation:
    """One assignment of agents to tasks, with all that follows from it alone."""

    __slots__ = ("_members", "assignment", "cells", "coalitions", "gap", "packed", "places")

    def __init__(self, assignment: tuple[int, ...]) -> None:
        sizes = {task: assignment.count(task) for task in sorted(set(assignment)) if task != IDLE}
        place = {task: (task, size, index) for index, (task, size) in enumerate(sizes.items())}
        place[IDLE] = (IDLE, 0, -1)
        self.assignment = assignment
        self.coalitions = list(sizes.items())
        """(task, size), in task order."""
        self.places = [place[task] for task in assignment]
        """For each agent: its task, its coalition's size, and that coalition's position."""
        self.packed = struct.pack(f">{len(assignment)}h", *assignment)
        self.gap: float | None = None
        """A round's regret in the present stage, once the lineup has been played in it."""
        self.cells: list[Cell] = []
        """The coalitions as that stage sees them."""
        self._members: list[tuple[int, tuple[int, ...]]] | None = None

    @property
    def members(self) -> list[tuple[int, tuple[int, ...]]]:
        """(task, agent IDs), in task order."""
        if self._members is None:
            self._members = list(coalitions_in(self.assignment).items())
        return self._members
