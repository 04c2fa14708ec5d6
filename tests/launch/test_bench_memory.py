"""The benchmark's memory figure, where the system keeps a part of it secret."""

import psutil
import pytest

from tac_launch.bench.command import memory_bytes


def test_the_resident_size_stands_in_where_the_full_account_is_denied(monkeypatch):
    def denied(process):
        raise psutil.AccessDenied(process.pid)

    monkeypatch.setattr(psutil.Process, "memory_full_info", denied)
    process = psutil.Process()
    assert memory_bytes(process) == pytest.approx(process.memory_info().rss, rel=0.1)
