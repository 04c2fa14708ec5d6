"""What each message from the world means for an agent's right to start jobs."""

from tac_agents.protocol.jobs import JobSchedule
from tac_agents.wire.messages.base import Message
from tac_agents.wire.messages.session import Alive, Finish, Welcome


def follow_world(jobs: JobSchedule, message: Message, now: float, deadline: float) -> None:
    """To be called before the message is acted on."""
    jobs.renew_lease(now, deadline)
    if type(message) is Finish:
        jobs.drop()
    elif type(message) is Welcome or (type(message) is Alive and not message.known):
        jobs.pause()  # The world may have given up on this agent, and must ask for its jobs again.
