"""What a trend table tells outside its headings: in titles, sheets' names and cells."""

import pytest

import harmonix
from tests.readers.forms import workbook_bytes
from tests.readers.trend_layouts import Site, table_text, written

ROWS = 12
STAMPS = written(Site.random(ROWS).stamps("end"), "%Y-%m-%d %H:%M")


def metered(path, columns, title=""):
    filled = {name: x if isinstance(x, list) else [x] * ROWS for name, x in columns.items()}
    path.write_text(f"{title}\n{table_text({'Time': STAMPS} | filled)}", "utf-8")
    return harmonix.meter(harmonix.read(path))


def sheet(columns):
    return [["Time", *columns], *([stamp, *columns.values()] for stamp in STAMPS)]


def test_sheets_name_the_phase_and_the_statistic(tmp_path):
    sheets = {
        "L1": sheet({"U [V]": 231, "THD U [%]": 3}),
        "Phase 2": sheet({"U [V]": 232, "THD U [%]": 6}),
        "L3 Maximum": sheet({"U [V]": 250, "THD U [%]": 9}),
        "Current L1": sheet({"THD [%]": 25}),
    }
    (tmp_path / "log.xlsx").write_bytes(workbook_bytes(sheets))
    rows = harmonix.meter(harmonix.read(tmp_path / "log.xlsx")).intervals
    assert rows.groupby("channel").thd_pct.mean().to_dict() == {"Va": 3, "Vb": 6, "Ia": 25}


@pytest.mark.parametrize(
    ("name", "title", "channel"),
    [
        ("log", "Current harmonics", "Ia"),
        ("Strom_Trafo2", "", "Ia"),
        ("currents", "Low voltage", "Va"),
        ("trend_5min", "Max-Planck-Strasse", "Va"),
    ],
)
def test_a_title_names_the_side(tmp_path, name, title, channel):
    rows = metered(tmp_path / f"{name}.csv", {"THD L1 [%]": 7.0}, title).intervals
    assert set(zip(rows.channel, rows.thd_pct, strict=True)) == {(channel, 7)}


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"THD U1 huippu [%]": 9.0}, "'huippu' in headings is not known"),
        ({"I1 [A]": 50.0, "THD1 [%]": 25.0}, "'THD1 [%]' names no voltage or current"),
        ({"THD I1": 0.25}, "may be fractions or percent"),
        ({"THD U1 [%]": [9.0] + [0.0] * 11}, "exactly 0"),
        ({"THD U1 [%]": 0.09}, "too small for percent"),
        ({"Flag": "ei"}, "'Flag' flags most rows"),
    ],
)
def test_no_guess_is_silent(tmp_path, columns, told):
    assert told in " ".join(metered(tmp_path / "log.csv", {"U1 avg [V]": 230.0} | columns).warnings)


@pytest.mark.parametrize("heading", ["U1 avg", "U1 avg [kV]"])
def test_a_unit_in_a_cell_counts(tmp_path, heading):
    rows = metered(tmp_path / "log.csv", {heading: ["990.5 V", "1.01 kV"] * 6}).intervals
    assert rows.rms.tolist() == pytest.approx([990.5, 1010] * 6)


@pytest.mark.parametrize(("heading", "good", "bad"), [("Valid", "1", "0"), ("Флаг", "нет", "да")])
def test_marks_of_good_rows_flag_nothing(tmp_path, heading, good, bad):
    rows = metered(tmp_path / "log.csv", {"U1 avg": 230.0, heading: [bad] + [good] * 11}).intervals
    assert rows.flagged.tolist() == [True] + [False] * 11


@pytest.mark.parametrize(
    ("headings", "values"),
    [
        (";;Voltage L1;;;Voltage L2;\nTime;Avg;Min;Max;Avg;Min;Max", "230;210;240;200;190;220"),
        (";kV;%\nTime;U1;THD U1", "0.23;5"),
        (
            "Type;Max;Avg\nName;Voltage;Voltage\nPhase;L1;L1\nSite;Mill;Mill\nStep;600;600\nUnit;V;V",
            "240;230",
        ),
    ],
    ids=["centred", "units above", "six rows"],
)
def test_rows_of_headings(tmp_path, headings, values):
    (tmp_path / "log.csv").write_text("\n".join([headings, *(f"{each};{values}" for each in STAMPS), ""]))
    rows = harmonix.meter(harmonix.read(tmp_path / "log.csv")).intervals
    assert rows.query("channel == 'Va'").rms.tolist() == pytest.approx([230] * ROWS)


def test_maxima_are_not_means_where_a_row_far_above_says_so(tmp_path):
    with pytest.raises(harmonix.InputError, match="only averages are stored"):
        metered(tmp_path / "log.csv", {"U1 [V]": 240.0, "THD U1": 9.0}, "Type;Max;Max\nMeter;PM1;PM1")


@pytest.mark.parametrize(("thd", "fifth"), [(0.09, 9), (9, 0.09), (0.09, 0.09)])
def test_fractions_headed_percent_are_settled_or_left_out(tmp_path, thd, fifth):
    path = tmp_path / "log.xlsx"
    path.write_bytes(workbook_bytes({"Log": sheet({"U1 [V]": 230, "THD U1 [%]": thd, "U1 H5 [%]": fifth})}))
    result = harmonix.meter(harmonix.read(path))
    if thd == fifth:
        assert result.intervals.thd_pct.isna().all()
        assert result.harmonics.empty
        result = harmonix.meter(harmonix.read(path, harmonix.ReadSettings(columns={"*H*": "pu"})))
    assert result.intervals.thd_pct.tolist() == pytest.approx([9] * ROWS)
    assert result.harmonics.query("order == 5").level_pct.tolist() == pytest.approx([9] * ROWS)


def test_zeros_on_a_live_voltage_are_missing(tmp_path):
    values = [9.0] * 4 + [0.0] * 8
    result = metered(tmp_path / "log.csv", {"U1 [V]": 230.0, "THD U1 [%]": values, "U1 H5 [%]": values})
    assert result.intervals.thd_pct.dropna().tolist() == [9] * 4
    assert result.harmonics.query("order == 5").level_pct.tolist() == [9] * 4


@pytest.mark.parametrize("title", ["", "Nominal voltage: 230 V"])
def test_percent_of_the_nominal_voltage(tmp_path, title):
    result = metered(tmp_path / "log.csv", {"U1 [V]": 220.0, "U1 H5 [% of Un]": 10.0}, title)
    if not title:
        assert "nominal_voltage" in " ".join(result.warnings)
        settings = harmonix.MeterSettings(nominal_voltage=230)
        result = harmonix.meter(harmonix.read(tmp_path / "log.csv"), settings)
    assert result.harmonics.query("order == 5").subgroup_rms.tolist() == pytest.approx([23] * ROWS)


def test_a_log_of_longer_steps_is_told_what_to_export(tmp_path):
    stamps = [f"2024-01-01 0{row // 4}:{row % 4 * 15:02}" for row in range(ROWS)]
    metered(tmp_path / "log.csv", {"Time": stamps, "U1 [V]": 230.0, "THD U1 [%]": 9.0})
    result = harmonix.check(
        harmonix.read(tmp_path / "log.csv"), harmonix.CheckSettings(limits="en50160-2010-lv")
    )
    assert "export the meter's 10-minute values" in " ".join(result.warnings)
