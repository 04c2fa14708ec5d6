"""A pure core, driven over sockets.

A `node` joins a world and stays with it, as agents, the coordinator and the counter all do. A
`player` is the node that runs a core of `protocol`. `seeking` says when a node dials again, and its
`keepalive` speaks for it while a policy thinks. `config` reads where it is to join, and
`working` is an agent that does the jobs itself.
"""
