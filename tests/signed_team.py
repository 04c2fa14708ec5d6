"""The fault simulations of both clocks, with member keys: every frame is signed and checked."""

from unittest.mock import patch

from drifting_team import DriftingTeam
from scripted_team import ScriptedTeam
from tac_agents.policies.registry import find_policy
from tac_agents.protocol.build import build_agent
from tac_agents.protocol.timers.build import build_timed_agent
from tac_agents.wire import topics
from tac_agents.wire.filters import MessageFilter, RunSize
from tac_agents.wire.frames import MalformedError, encode
from tac_agents.wire.messages.base import EVERYONE, WORLD
from tac_agents.wire.messages.peers import Letter
from tac_agents.wire.signing.keyring import Keyring
from tac_agents.wire.signing.peer_frames import PeerFrames, with_signatures


class Member:
    """One life's keyring and frames, as its process has them."""

    def __init__(self, agent, agents, run="run", life=0):
        self.agent = agent
        self.keyring = Keyring(agent, bytes([agent]) * 32)
        self.keyring.begin(run, agents)
        self.keyring.set_keys({a: Keyring(a, bytes([a]) * 32).public for a in range(agents)})
        self.frames = PeerFrames(self.keyring, life.to_bytes(4))
        size = with_signatures(RunSize(agents, 20, 2**16, own_timers=True))
        self._filter = MessageFilter(("agent", "coordinator"), ("agent",), size)

    def frame(self, receiver, message):
        trailer = self.frames.trailer(receiver, message)
        return trailer and self.topic(receiver) + encode(message) + trailer

    def topic(self, receiver):
        direct = receiver != EVERYONE
        return bytes([topics.DIRECT, receiver] if direct else [topics.BROADCAST, self.agent])

    def open(self, frame):
        receiver = EVERYONE if frame[0] == topics.BROADCAST else self.agent
        return self.frames.open(frame, receiver, self._filter)


class Signing:
    """A frame crosses the simulated network as the content of a letter."""

    def start_signing(self):
        self.signers = {}
        self.refused = []  # (receiver, why)
        self.tamper = lambda sender, receiver, message: message
        """Gives what a faulty sender sends instead: a message, or a whole frame."""

    def new_member(self, author):
        agents = self.briefing.problem.agents
        self.signers[author % agents] = member = Member(author % agents, agents, life=author)
        return member

    def check_frames(self, core, member):
        take = core.from_peer

        def from_peer(sender, letter, now):
            try:
                take(sender, member.open(letter.content), now)
            except MalformedError as error:
                self.refused.append((member.agent, str(error)))

        core.from_peer = from_peer

    def post(self, sender, receiver, message):
        if WORLD not in (sender, receiver):
            frame = self.tamper(sender, receiver, message)
            if not isinstance(frame, bytes):
                frame = self.signers[sender].frame(
                    EVERYONE if type(frame) is Letter else receiver, frame
                )
            if frame is None:
                return
            message = Letter(0, frame)
        super().post(sender, receiver, message)

    def inject(self, sender, receiver, frame):
        super().post(sender, receiver, Letter(0, frame))

    def remove_key(self, agent):
        for member in self.signers.values():
            member.keyring.set_keys({a: k for a, k in member.keyring.listed.items() if a != agent})

    def found_out(self, agent):
        return {a for a, member in self.signers.items() if agent not in member.keyring.keys}


class SignedTeam(Signing, ScriptedTeam):
    def __init__(self, *arguments, **options):
        self.start_signing()
        super().__init__(*arguments, **options)

    def new_agent(self, author, jobs=None):
        member = self.new_member(author)
        core = build_agent(author, self.briefing, self._kind, find_policy, jobs, member.keyring)
        self.check_frames(core, member)
        return core

    def pass_time(self):
        """The world shuts out an agent against which it is sent a proof."""
        for agent in [agent for agent in self.nodes if self.found_out(agent)]:
            self.crash(agent)
            self.remove_key(agent)
        super().pass_time()

    def replica(self, agent):
        return self.members[agent].sharing.exchange.replica


class SignedTimedTeam(Signing, DriftingTeam):
    def __init__(self, *arguments, **options):
        self.start_signing()
        super().__init__(*arguments, **options)

    def new_agent(self, author, position, under_way=False):
        former = self.signers.get(author % self.briefing.problem.agents)
        member = self.new_member(author)
        if former is not None:
            assert member.keyring.restore("run", former.keyring.agents, former.keyring.stored())
        with patch(
            "tac_launch.simulation.timed_team.build_timed_agent",
            lambda *parts: build_timed_agent(*parts, member.keyring),
        ):
            agent = super().new_agent(author, position, under_way)
        self.check_frames(agent.core, member)
        return agent

    def replica(self, agent):
        return self.agents[agent].exchange.replica
