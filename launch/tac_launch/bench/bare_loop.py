"""The baseline: one ROUTER and five DEALER processes, one small msgpack message each way."""

import subprocess
import sys
import time
from contextlib import ExitStack

import msgpack
import zmq

from tac_agents.common.errors import RunError

PEERS = 5
TIMEOUT_MILLISECONDS = 30_000


def rounds_per_second(rounds: int) -> float:
    with ExitStack() as cleanup:
        context = cleanup.enter_context(zmq.Context())
        router = cleanup.enter_context(context.socket(zmq.ROUTER))
        router.linger, router.rcvtimeo = 0, TIMEOUT_MILLISECONDS
        port = router.bind_to_random_port("tcp://127.0.0.1")
        for _ in range(PEERS):
            command = [sys.executable, "-P", "-m", __name__, str(port)]
            peer = cleanup.enter_context(subprocess.Popen(command, start_new_session=True))
            cleanup.callback(peer.kill)
        try:
            routes = [router.recv_multipart()[0] for _ in range(PEERS)]
            began_at = time.perf_counter()
            for round in range(rounds):
                for route in routes:
                    router.send_multipart([route, msgpack.packb([round, 0])])
                for _ in routes:
                    msgpack.unpackb(router.recv_multipart()[1])
        except zmq.Again:
            raise RunError("a process of the bare loop has stopped answering. Run again.") from None
        return rounds / (time.perf_counter() - began_at)


def _answer_rounds(port: str) -> None:
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, TIMEOUT_MILLISECONDS
        dealer.connect(f"tcp://127.0.0.1:{port}")
        dealer.send(b"")
        try:
            while True:
                round, _ = msgpack.unpackb(dealer.recv())
                dealer.send(msgpack.packb([round, 1]))
        except zmq.Again:
            return  # The benchmark was killed.


if __name__ == "__main__":
    _answer_rounds(sys.argv[1])
