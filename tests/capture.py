"""A run's TCP traffic as tcpdump sees it, on the loopback of a network namespace of its own."""

import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field

from teams import wait_for

PACKET = re.compile(r"IP (\S+) > (\S+): Flags \[.*?\](?:, seq (\d+):(\d+))?")
LAST_PACKET = "import socket; socket.socket(type=socket.SOCK_DGRAM).sendto(b'', ('127.0.0.1', 9))"


@dataclass
class Capture:
    prefix: list = field(repr=False)
    payload_bytes: int = 0
    packets: int = 0
    connections: int = 0


@contextmanager
def capture(machine, folder):
    """Commands that start with `prefix` are captured. The totals are there after the block."""
    found, lines, notes = Capture(machine.prefix), folder / "packets", folder / "tcpdump"
    command = ["tcpdump", "-i", "lo", "-lnt", "-s", "96", "-B", "65536", "-Z", "root"]
    with lines.open("w") as output, notes.open("w") as errors:
        tcpdump = subprocess.Popen([*found.prefix, *command], stdout=output, stderr=errors)
    try:
        wait_for(lambda: "listening on" in notes.read_text(), "tcpdump to start")
        yield found
        subprocess.run([*found.prefix, sys.executable, "-c", LAST_PACKET], timeout=60)
        wait_for(lambda: "UDP" in lines.read_text()[-500:], "the last packet")
    finally:
        tcpdump.terminate()
        tcpdump.wait(30)
    # A stream's last sequence number gives its bytes, each once, whatever was sent again.
    ends = {}
    for source, target, _, end in PACKET.findall(lines.read_text()):
        ends[source, target] = max(ends.get((source, target), 1), int(end or 1))
        found.packets += 1
    found.payload_bytes = sum(end - 1 for end in ends.values())
    found.connections = len(ends) // 2
