import tomllib
from datetime import UTC, date, datetime, time

import pytest
import tomli_w
from pydantic import ValidationError

from gridflock.datafiles.sources import SeriesSource, VisitsSource


@pytest.mark.parametrize("mode", ["python", "json"])
@pytest.mark.parametrize(
    "start", [datetime(2024, 1, 2, 3), datetime(2024, 1, 2, tzinfo=UTC), date(2024, 1, 2), time(6), 60]
)
@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (SeriesSource, {"column": 2, "where": {"id": 7}}),
        (VisitsSource, {"arrival": ["Date", "From"], "energy": "2"}),
    ],
)
def test_a_source_survives_being_written_as_toml(model, keys, start, mode):
    source = model(file="Données 1.csv", start=start, **keys)
    assert model(**tomllib.loads(tomli_w.dumps(source.model_dump(mode=mode, exclude_none=True)))) == source


@pytest.mark.parametrize(
    "keys", [{"zone": "Oslo"}, {"zone": "../x"}, {"start": "01/02/2024"}, {"start": True}, {"column": 0}]
)
def test_an_impossible_setting_is_refused(keys):
    with pytest.raises(ValidationError):
        SeriesSource(file="a.csv", **keys)
