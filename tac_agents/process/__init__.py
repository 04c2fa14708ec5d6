"""The processes of a team, which drive a pure core over sockets.

- `driver`: Drives a pure core over sockets: an agent's, or the coordinator's.
- `keepalive`: Tells the world that this process lives while a policy holds up its loop.
- `node`: What agents, the coordinator and the counter share: joining a world and staying with it.
- `node_config`: Where a process is to join, from what its user wrote.
- `reconnecting`: Decides when to dial the world again, and when to give up.
- `service_session`: The state that a process carries from one run of a service to the next.
- `staying`: Staying in a service from run to run, and leaving it gracefully.
- `timers`: The process of an agent that keeps its own time.
- `workers`: An agent that does real work.
"""
