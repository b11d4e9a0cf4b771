import io
import json

import pandas as pd
import pytest

from tests.batch.site import Site, write_csv, write_pair


@pytest.fixture(scope="module")
def export(cli, tmp_path_factory):
    """Windows at 0 and 0.2 s: on 6 and on 7 January at 08:00, and in a file with no clock."""
    site = Site(tmp_path_factory.mktemp("export"), cli)
    write_pair(site.incoming / "a.cfg", day=6, station="=cmd|' /C calc'!A0")
    write_pair(site.incoming / "b.cfg", day=7, station="South")
    clockless = write_csv(site.incoming / "c.csv")
    clockless.write_text(clockless.read_text().replace("Va", "-U[1]\x1b"))
    assert site.said("--limits", "en50160-2010-lv", "--jobs", 1) == (0, "")

    def run(table, *more):
        return cli("export", site.out, "--table", table, *more)

    run.site = site
    return run


def frame(result):
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), converters={"dc": float})


def test_numbers_are_exact_and_formulas_are_inert(export):
    stored, result = export.site.table("intervals"), export("intervals")
    printed = frame(result)
    assert list(printed.dc) == list(stored.dc)
    assert printed.dc.min() < 0
    assert printed.station[0] == "'=cmd|' /C calc'!A0"
    assert printed.channel[4].startswith("'-U")
    assert "\x1b" not in result.stdout
    as_json = json.loads(export("intervals", "--format", "json").stdout)
    assert [(row["station"], row["rms"]) for row in as_json] == list(
        zip(stored.station, stored.rms, strict=True)
    )


@pytest.mark.parametrize(
    ("options", "rows", "note"),
    [
        ([], 6, ""),
        (["--channel", "V?"], 4, ""),
        (["--channel", "Va", "--station", "S*"], 2, ""),
        (["--channel", "Vb"], 0, "'Vb' matches none of"),
        (["--since", "2025-01-07"], 2, "2 rows are left out"),
        (["--since", "2025-01-06T09:00:00.1+01:00", "--until", "2025-01-07T08:00:00.1"], 2, "no clock"),
        (["--since", "2025-01-06T08:00", "--until", "2025-01-07T08:00", "--channel", "Va"], 2, ""),
        (["--start", 0.1], 3, ""),
        (["--start", 0, "--end", 0.1], 3, ""),
    ],
)
def test_filters(options, rows, note, export):
    result = export("intervals", *options)
    assert len(frame(result)) == rows
    assert note in result.stderr if note else result.stderr == ""


def test_a_finding_counts_if_any_of_its_period_is_in_the_span(export):
    assert set(frame(export("findings", "--since", "2025-01-07T08:00:00.1")).station) == {"South"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["interval"], "Did you mean intervals?"),
        (["files", "--channel", "Va"], "leave out --channel"),
        (["findings", "--start", 1], "leave out --start"),
        (["events", "--since", "yesterday"], "such as 2025-01-06"),
        (["events", "--since", "2025-02-01", "--until", "2025-01-01"], "after --since"),
    ],
)
def test_mistakes_are_named(arguments, cause, export):
    result = export(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_an_empty_table_and_a_wrong_folder(export, cli):
    assert export("events", "--format", "json").stdout == "[]\n"
    assert "Its tables: " in cli("export", export.site.out).stderr
    assert cli("export", export.site.incoming, "--table", "files").exit_code == 1
