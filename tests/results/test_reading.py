import json
import zipfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harmonix.errors import ResultsError
from harmonix.report import summaries
from harmonix.report.store import Store
from harmonix.results import orders
from harmonix.results.reading import ResultsFolder
from tests.analyses.meter.signals import voltages
from tests.compliance.aggregates import judge, levels, pick, store

ROOT = Path(__file__).resolve().parents[2]
FEEDER = ROOT / "sample_data/feeder.cfg"
EN = ("--limits", "en50160-2010-lv")


def parts(folder, table):
    return sorted((folder / table).glob("[!0]*.parquet"))


def rewrite(folder, table, change, rows_in_group=700):
    for path in parts(folder, table):
        pq.write_table(change(pq.read_table(path)), path, row_group_size=rows_in_group)


def shuffled(table):
    return table.take(np.random.default_rng(len(table)).permutation(len(table)))


def by_order_and_backwards(table):
    keys = [name for name in ("order", "channel", "start_s") if name in table.schema.names]
    return table.sort_by([(name, "descending") for name in keys])


@pytest.mark.parametrize("reorder", [shuffled, by_order_and_backwards])
def test_harmonics_are_joined_to_intervals_by_their_keys(tmp_path, monkeypatch, reorder):
    monkeypatch.setattr(orders, "INTERVALS_IN_BATCH", 16)
    fifth = np.arange(300).reshape(3, 100) / 30
    store(tmp_path, {"10min": [levels(100, {5: each}) for each in fifth]}, channels=voltages(), flagged=[99])
    for table in ("harmonics", "intervals"):
        rewrite(tmp_path, table, reorder)
    findings = pick(judge(tmp_path))
    assert findings.channel.tolist() == [each.name for each in voltages()]
    expected = np.percentile(fifth[:, :99], 95, axis=1, method="inverted_cdf")
    assert findings.value.tolist() == pytest.approx(expected)


def test_check_and_the_report_give_the_same_of_shuffled_rows(cli, tmp_path):
    def figures():
        results = Store(ResultsFolder(tmp_path))
        summary = summaries.metered(results, results.inputs[0])
        watts = {each["channel"]: each["active_w"] for each in summary.power(20)}
        by_order = [each.levels_pct for each in summary.channels()]
        return watts, np.array(by_order), cli("check", tmp_path, *EN, "--format", "csv").stdout

    cli("meter", FEEDER, "--out", tmp_path)
    watts, by_order, findings = figures()
    assert by_order[0, 4] == pytest.approx(6.8, abs=0.01)
    for table in ("harmonics", "intervals", "power"):
        rewrite(tmp_path, table, shuffled, 20)
    after = figures()
    assert after[0] == pytest.approx(watts, nan_ok=True)
    assert after[1] == pytest.approx(by_order, nan_ok=True)
    assert after[2] == findings


@pytest.mark.parametrize("damage", ["cut", "gone"])
def test_harmonics_that_have_gone_are_an_error_to_check(tmp_path, damage):
    store(tmp_path, {"10min": levels(10)})
    if damage == "cut":
        rewrite(tmp_path, "harmonics", lambda table: table.slice(50))
    else:
        parts(tmp_path, "harmonics")[0].unlink()
    with pytest.raises(ResultsError, match=r"harmonics.*Run its input again"):
        judge(tmp_path)


def test_columns_of_any_type_that_a_folder_lacks_are_null(cli, tmp_path):
    lacking = ["unit", "time", "windows", "rms", "flagged"]
    store(tmp_path, {"10min": levels(2)})
    rewrite(tmp_path, "intervals", lambda table: table.drop_columns(lacking))
    rows = json.loads(cli("export", tmp_path, "--table", "intervals", "--format", "json").stdout)
    assert [[row[name] for name in [*lacking, "start_s"]] for row in rows] == [
        [None] * 5 + [start_s] for start_s in (0, 600)
    ]
    (batch,) = ResultsFolder(tmp_path).rows("intervals")
    assert pa.Table.from_batches([batch.to_arrow()])["flagged"].null_count == 2
    assert list(ResultsFolder(tmp_path).rows("modes")) == []


@pytest.fixture
def added_to(cli, tmp_path):
    """The folder of format 1, whose findings have no `reason_code`, after a new input."""
    zipfile.ZipFile(ROOT / "tests/released/format_1.zip").extractall(tmp_path)
    cli("check", FEEDER, *EN, "--station", "New", "--out", tmp_path / "results")
    return tmp_path / "results"


def test_pandas_and_export_show_a_new_column_as_null_in_older_rows(cli, added_to):
    exported = json.loads(cli("export", added_to, "--table", "findings", "--format", "json").stdout)
    for findings in (pd.read_parquet(added_to / "findings"), pd.DataFrame(exported)):
        known = findings.reason_code.notna().groupby(findings.station).mean()
        assert known.to_dict() == {"New": 1, "Synthetic": 0}


def test_duckdb_reads_a_table_of_older_and_newer_rows(added_to):
    rows = duckdb.sql(f"SELECT * FROM '{added_to}/findings/*.parquet'").df()
    assert len(rows) == len(pd.read_parquet(added_to / "findings"))
    assert set(rows.station[rows.reason_code.isna()]) == {"Synthetic"}


def test_a_damaged_older_file_is_left_as_it_is_and_stops_no_new_input(cli, tmp_path):
    zipfile.ZipFile(ROOT / "tests/released/format_1.zip").extractall(tmp_path)
    (older,) = parts(tmp_path / "results", "findings")
    older.write_bytes(b"PAR1")
    assert cli("meter", FEEDER, "--out", tmp_path / "results").exit_code == 0
    assert older.read_bytes() == b"PAR1"
