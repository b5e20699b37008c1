import pytest

from tests.operations.site import Site


@pytest.fixture
def sites(tmp_path, mosquitto):
    return lambda **tables: Site(tmp_path, mosquitto.url, **tables)
