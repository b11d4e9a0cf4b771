"""Which files under a folder are inputs. tests/batch/test_finding_inputs.py has links, globs and patterns."""

from harmonix.readers.discovery import find_inputs
from harmonix.readers.files import RESULTS_MARKS
from harmonix.results import layout


def test_a_folder_gives_each_recording_once_and_nothing_else(tmp_path):
    wanted = ["a/pair.cfg", "a.csv", "b.wav"]
    others = ["a/pair.dat", "up.tmp.csv", "~lock.csv", ".hidden/c.csv", "@eaDir/c.csv", "notes.txt"]
    for name in (*wanted, *others, f"out/{layout.ENTRIES}/x.json", "out/events/part.parquet"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("some words")
    assert [each.source for each in find_inputs(tmp_path)] == [str(tmp_path / name) for name in wanted]
    assert RESULTS_MARKS == (layout.ENTRIES, layout.COLUMNS_PART)


def test_a_folder_that_cannot_be_listed_is_told(tmp_path):
    (found,) = find_inputs(tmp_path / "absent")
    assert "absent" in found.obstacle
