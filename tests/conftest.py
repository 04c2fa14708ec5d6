import pytest

from teams import Commands


@pytest.fixture
def tac(tmp_path):
    """Runs real `tac` commands in the test's own folder."""
    commands = Commands(tmp_path)
    yield commands
    commands.close()
