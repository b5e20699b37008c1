import pytest

from gridflock.datafiles.text import decode
from gridflock.errors import InputError
from gridflock.scenario.load import load_scenario


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_is_the_same_however_it_was_saved(encoding, line_end):
    text = 'name = "Tromsø – Zoë’s café, 20 °C, €/m², größer"\nseed = 1\n'
    assert decode(text.replace("\n", line_end).encode(encoding))[0] == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Data;Obciążenie sieci, łączna moc źródeł\n", "cp1250"),
        ("Время;Частота в сети, мощность нагрузки\n", "cp1251"),
        ("日時,エリアの需要と周波数\n", "cp932"),
    ],
)
def test_other_windows_code_pages_are_told_from_the_western_one(text, encoding):
    assert decode(text.encode(encoding))[0] == text


def test_a_stray_byte_does_not_spoil_the_utf_8_around_it():
    assert decode("Tromsø, Zürich, Zo".encode() + b"\xeb")[0] == "Tromsø, Zürich, Zoë"


def test_damaged_text_is_refused_by_name(tmp_path):
    (tmp_path / "site.toml").write_bytes("seed = 1".encode("utf-16")[:-1])
    with pytest.raises(InputError, match=r"site\.toml: is damaged"):
        load_scenario(tmp_path / "site.toml")
