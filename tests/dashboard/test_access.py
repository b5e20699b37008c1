import socket

import pytest

from gridflock import InputError
from gridflock.dashboard import access as access_module
from gridflock.dashboard.access import open_access


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    for name in ("GRIDFLOCK_TOKEN", "GRIDFLOCK_TOKEN_FILE", "GRIDFLOCK_DASHBOARD_URL"):
        monkeypatch.delenv(name, raising=False)


def opened(address="0"):
    access = open_access(address)
    with access.listener:
        return access, access.listener.getsockname()


def test_a_taken_default_port_gives_way_but_a_chosen_one_is_refused(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(access_module, "DEFAULT_PORT", port)
        access, (host, other) = opened(None)
        assert (host, access.url) == ("127.0.0.1", f"http://127.0.0.1:{other}")
        assert other != port
        with pytest.raises(InputError, match=f"cannot listen at 127.0.0.1:{port}"):
            opened(f"127.0.0.1:{port}")


def test_only_a_generated_token_is_printed(monkeypatch, tmp_path):
    first, second = opened()[0], opened()[0]
    assert first.token != second.token
    assert first.invitation == f"{first.url}/#token={first.token}"
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbffrom-a-file-0123456789\r\n")
    for name, value in (("GRIDFLOCK_TOKEN", "from-the-environment"), ("GRIDFLOCK_TOKEN_FILE", str(tmp_path / "token"))):
        monkeypatch.setenv(name, value)
        access = opened()[0]
        assert "from-" not in access.invitation + repr(access)
    assert access.is_authorised("Bearer from-a-file-0123456789")


def test_the_public_address_is_printed_and_accepted(monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_DASHBOARD_URL", "https://Fleet.example:8443/")
    access = opened()[0]
    assert access.url == "https://Fleet.example:8443"
    assert access.knows_host("fleet.example:8443")
    assert access.knows_origin("https://fleet.example:8443", "127.0.0.1:8050")
    assert not access.knows_host("fleet.example.other.example")


@pytest.mark.parametrize(
    ("address", "name", "value", "message"),
    [
        ("localhost", "GRIDFLOCK_TOKEN", "", "write it as HOST:PORT"),
        ("127.0.0.1:70000", "GRIDFLOCK_TOKEN", "", "write it as HOST:PORT"),
        ("0", "GRIDFLOCK_TOKEN", "two words", "with no spaces"),
        ("0", "GRIDFLOCK_TOKEN_FILE", "missing", "missing: No such file"),
        ("0", "GRIDFLOCK_TOKEN_FILE", "empty", "it is empty"),
        ("0", "GRIDFLOCK_DASHBOARD_URL", "localhost:8050", "write it as http://"),
    ],
)
def test_bad_settings_are_refused(monkeypatch, tmp_path, address, name, value, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=message):
        opened(address)
