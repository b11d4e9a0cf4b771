import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix import tables
from harmonix.recording import Recording
from harmonix.results.parts import open_part
from harmonix.tables import SCHEMAS, channel_rows, clock_times, make_rows, to_frames

ROW = st.fixed_dictionaries(
    {
        "text": st.none() | st.text(max_size=5),
        "float": st.none() | st.floats(allow_nan=False, allow_infinity=False),
        "int": st.none() | st.integers(-(2**53), 2**53),
        "bool": st.booleans(),
        "time": st.none() | st.datetimes(),
    }
)


@pytest.fixture(scope="module", autouse=True)
def table_of_every_type():
    SCHEMAS["every"] = {kind: kind for kind in ("text", "float", "int", "bool", "time")}
    yield
    del SCHEMAS["every"]
    tables.arrow_schema.cache_clear()


@given(st.lists(ROW, max_size=20))
def test_arrow_holds_the_same_values_and_gives_them_back(records):
    rows = make_rows("every", **{name: [each[name] for each in records] for name in SCHEMAS["every"]})
    batch = rows.to_arrow()
    batch.validate(full=True)
    assert batch.to_pylist() == [
        each | {"time": each["time"] and each["time"].replace(tzinfo=UTC)} for each in records
    ]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "part.parquet")
        pq.write_table(pa.Table.from_batches([batch]), path)
        with open_part(path, "every", list(SCHEMAS["every"])) as part:
            assert [
                row for each in part.batches() for row in each.rows().to_arrow().to_pylist()
            ] == batch.to_pylist()


def test_a_single_value_stands_for_all_rows():
    rows = make_rows("every", text="a", float=[1, np.inf, 3], int=7, bool=True, time=None)
    assert rows.to_arrow().to_pydict() == {
        "text": ["a"] * 3,
        "float": [1, None, 3],
        "int": [7] * 3,
        "bool": [True] * 3,
        "time": [None] * 3,
    }
    assert rows.take(slice(None, None, 2)).to_arrow()["float"].to_pylist() == [1, 3]


def test_a_path_that_is_not_utf8_is_spelled_out():
    rows = make_rows("every", text="caf\udce9", float=1, int=1, bool=True, time=None)
    assert rows.to_arrow()["text"].to_pylist() == ["caf\\udce9"]


def test_columns_must_match_the_schema():
    with pytest.raises(KeyError, match="bool"):
        make_rows("every", text="a", float=1, int=1, time=None)


def test_rows_carry_their_origin_and_clock():
    start = datetime(2024, 12, 31, 23, 59, 59, tzinfo=UTC)
    recording = Recording.from_arrays(np.zeros(9), 1, channels=["U"], start_time=start, station="S")
    rest = dict.fromkeys(list(SCHEMAS["windows"])[6:])
    rows = channel_rows("windows", recording, recording.channels[0], start_s=[0, 1.25], **rest)
    frames = to_frames([rows], ["windows", "components"])
    assert frames["windows"].time.tolist() == [start, start + timedelta(seconds=1.25)]
    assert frames["windows"][["station", "channel"]].values.tolist() == [["S", "U"]] * 2
    assert frames["windows"].unit.isna().all()
    assert list(frames["components"]) == list(SCHEMAS["components"])
    assert np.isnat(clock_times(Recording.from_arrays(np.zeros(9), 1), [0.0])).all()
