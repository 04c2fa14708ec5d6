import stat

import pytest

from tac_agents.common.errors import InputError
from tac_agents.wire.transport.keys import read_key, write_key


@pytest.fixture
def path(tmp_path):
    write_key(tmp_path / "team.key")
    return tmp_path / "team.key"


def test_a_key_is_for_its_owner_alone_and_never_shown(path):
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    key = read_key(path)
    assert key.secret.decode() not in repr(key)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_key_survives_a_trip_through_windows(path, encoding):
    key = read_key(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_key(path) == key


@pytest.mark.parametrize(
    "damage",
    [
        lambda text, key: "",
        lambda text, key: text[:-20],
        lambda text, key: text.replace(key.secret.decode(), key.public.decode()),
        lambda text, key: text.replace(key.secret.decode(), "~" * 40),
        lambda text, key: text.replace(f"'{key.secret.decode()}'", "7"),
    ],
)
def test_a_damaged_key_is_refused(path, damage):
    path.write_text(damage(path.read_text(), read_key(path)))
    with pytest.raises(InputError, match="not a whole team key"):
        read_key(path)


def test_a_key_from_a_later_release_says_so(path):
    path.write_text(path.read_text().replace("format = 1", "format = 3"))
    with pytest.raises(InputError, match="Upgrade tac"):
        read_key(path)
