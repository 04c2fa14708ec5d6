"""Tells the world's user of each fault, once."""

from tac_agents.common.errors import printable
from tac_agents.common.lifetime import Note
from tac_world.results.accounting.ledger import Ledger


class FaultLog:
    def __init__(self, ledger: Ledger, note: Note) -> None:
        self._ledger = ledger
        self._note = note
        self._told = ledger.fault_count

    def tell(self) -> None:
        ledger, note = self._ledger, self._note
        if untold := ledger.fault_count - self._told:
            faults = list(ledger.recent_faults)[-untold:]
            if untold > len(faults):
                note(f"{untold - len(faults):,} faults are only in the journal; the latest follow")
            for fault in faults:
                note(printable(f"round {fault.round:,}: {fault.detail}"))
            self._told = ledger.fault_count
