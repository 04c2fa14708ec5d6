"""Moved to `messages.job_meter`."""

from tac_agents.wire.messages.job_meter import JobMeter as JobMeter
