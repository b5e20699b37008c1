import pytest

from tests.runtime.watching import STEADY


@pytest.fixture
def steady(tmp_path):
    (tmp_path / "steady.toml").write_text(STEADY)
    return "steady.toml"
