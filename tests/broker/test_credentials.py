import pytest

from gridflock.broker.access.credentials import Keyring, read_secret
from gridflock.errors import InputError


def test_a_secret_is_made_once_and_only_its_owner_can_read_it(tmp_path):
    first = Keyring(tmp_path / "plant").secret("password")
    assert Keyring(tmp_path / "plant").secret("password") == first != Keyring(tmp_path / "other").secret("password")
    assert len(first) == 48
    assert [path for path in tmp_path.rglob("*") if path.stat().st_mode & 0o077] == []


def test_credentials_of_a_later_format_are_refused_and_left_alone(tmp_path):
    (tmp_path / "format").write_text("2\n")
    with pytest.raises(InputError, match="not in format 1"):
        Keyring(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["format"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n", " \r\n\r\n"])
def test_a_secret_is_read_however_an_editor_saved_it(tmp_path, encoding, end):
    (tmp_path / "secret").write_bytes(f"pass wørd{end}".encode(encoding))
    assert read_secret(tmp_path / "secret") == "pass wørd"


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"\n", "is empty"), (b"xyz\nxyz", "holds more"), (b"xyz\xf8", "UTF-8"), (b"xyz" * 400, "limit")],
)
def test_a_file_that_is_no_secret_is_refused_without_quoting_it(tmp_path, data, cause):
    (tmp_path / "secret").write_bytes(data)
    with pytest.raises(InputError, match=cause) as error:
        read_secret(tmp_path / "secret")
    assert "xyz" not in str(error.value).removeprefix(str(tmp_path))
