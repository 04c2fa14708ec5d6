"""An agent's side of the round protocol, as pure state machines.

Each takes messages and the time, and leaves what it wants sent in an outbox. The processes drive
them over ZeroMQ, and the simulator drives the same classes in memory.
"""
