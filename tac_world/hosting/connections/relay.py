"""The relay: a thread that passes frames from all publishers to all subscribers, undecoded."""

import threading
from contextlib import suppress

import zmq

from tac_agents.wire import topics
from tac_agents.wire.filters import MessageFilter, RunSize
from tac_agents.wire.frames import TOPIC_BYTES, MalformedError
from tac_agents.wire.transport.addresses import Address
from tac_agents.wire.transport.buffer_guard import SocketIntake
from tac_agents.wire.transport.sockets import (
    DroppedFrames,
    Network,
    Socket,
    receive_whole,
    send_frame,
)


class Relay:
    def __init__(self, network: Network, inlet: Socket, outlet: Socket, inlet_at: Address) -> None:
        self._inlet, self._outlet = inlet, outlet
        self._refused = DroppedFrames(network, "a publisher at the relay")
        self._passed_bytes = 0
        self.fit(RunSize())
        network.buffer_guard.intakes["relay"] = SocketIntake(
            lambda: self._passed_bytes + self._refused.wire_bytes,
            lambda: self._filter.largest,
            inlet_at,
        )
        network.hand_over(inlet, outlet)
        threading.Thread(target=self._run, name="relay", daemon=True).start()

    def fit(self, size: RunSize) -> None:
        self._filter = MessageFilter(
            ("agent", "coordinator"), ("agent", "coordinator", "counter"), size
        )

    def _run(self) -> None:
        inlet, outlet = self._inlet, self._outlet
        both = [(inlet, zmq.POLLIN), (outlet, zmq.POLLIN)]
        with inlet, outlet, suppress(zmq.ContextTerminated):
            while True:
                for ready, _ in zmq.zmq_poll(both, 1_000):
                    with suppress(zmq.Again):
                        self._pass_frame() if ready is inlet else self._pass_subscription()

    def _pass_frame(self) -> None:
        frame = b""
        try:
            frame = receive_whole(self._inlet, self._refused)
            self._filter.check(frame[TOPIC_BYTES:])
        except MalformedError as error:
            self._refused.add(frame, error)
            return
        self._passed_bytes += len(frame) + self._refused.FRAMING_BYTES
        send_frame(self._outlet, frame)

    def _pass_subscription(self) -> None:
        frame = self._outlet.recv()
        if frame[:1] in (b"\0", b"\1") and len(frame) <= 1 + topics.LONGEST_TOPIC_BYTES:
            send_frame(self._inlet, frame)
