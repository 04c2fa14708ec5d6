"""Where a process is to join, from what its user wrote."""

from tac_agents.common.errors import InputError
from tac_agents.common.limits import MAX_AGENTS
from tac_agents.process.node import NodeConfig
from tac_agents.wire.transport.addresses import LOOPBACK, Address, is_wildcard, parse_address


def read_node_config(world: str, advertise: str | None, patience: float) -> NodeConfig:
    check_patience(patience)
    host, port = parse_address(world, "--world")
    if not port or is_wildcard(host):
        raise InputError(
            f"--world: '{world}' cannot be dialled. Give the name or address of the world's "
            "machine, and the port on which the world says that it listens."
        )
    own = parse_address(advertise, "--advertise", need_port=False) if advertise else Address("", 0)
    if is_wildcard(own.host):
        raise InputError(
            f"--advertise: no peer can dial {own.host}. Give this machine's name or address, or "
            "only :PORT."
        )
    return NodeConfig(Address(host or LOOPBACK, port), own, patience)


def check_patience(patience: float) -> None:
    if not 0 < patience <= 10**7:
        raise InputError(f"--patience: {patience} is out of range. Give seconds, up to 10,000,000.")


def check_id(agent: int | None) -> None:
    if agent is not None and not 0 <= agent < MAX_AGENTS:
        raise InputError(f"--id: {agent} is out of range. Give 0 to the team's size less one.")
