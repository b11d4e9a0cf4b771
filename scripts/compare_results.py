"""Compare every table of every command with what an earlier commit gives on the same recordings.

    python scripts/compare_results.py COMMIT FOLDER [--run meter --run check-lv] [--only 'generator*']

Numbers must agree to rounding. Sentences and added columns are not compared. The earlier commit's
results are kept in build/compare/, so that only the first comparison computes them. Exits 1 on a difference.
"""

import argparse
import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
IEEE_519 = ["--limits", "ieee519-2022", "--demand-current", "100", "--short-circuit-current", "3000"]
RUNS = {
    "info": ["info", "--format", "json"],
    "analyze": ["analyze"],
    "modes": ["modes", "--min-damping", "3"],
    "track": ["track"],
    "meter": ["meter"],
    "check-lv": ["check", "--limits", "en50160-2010-lv"],
    "check-mv": ["check", "--limits", "en50160-2010-mv"],
    "check-519": ["check", *IEEE_519],
    "batch": ["batch", "--run", "meter", "--limits", "en50160-2010-lv"],
}
SENTENCES = {"reason", "error", "warnings"}
# Rows are paired by these, after the columns that hold no floats.
FLOAT_KEYS = ("window_start_s", "start_s", "offset_s", "frequency_hz")
NOT_INPUTS = {".dat", ".md", ".json", ".py"}
RELATIVE_TOLERANCE = 1e-6
# Of a column's largest value in the channel: what lies far below that is itself rounding.
FLOOR = 1e-9
# One process for all inputs, which spares each its start.
DRIVER = """
import json, sys
from click.testing import CliRunner
from harmonix.cli.app import app
ends = {source: CliRunner().invoke(app, arguments) for source, arguments in json.load(sys.stdin).items()}
print(json.dumps([dict(source=key, status=end.exit_code, stdout=end.stdout) for key, end in ends.items()]))
"""


def unpacked(commit, cache):
    git = ["git", "-C", str(ROOT)]
    tree = cache / subprocess.check_output([*git, "rev-parse", f"{commit}^{{commit}}"], text=True).strip()
    if not (tree / "harmonix").is_dir():
        archive = subprocess.check_output([*git, "archive", commit, "harmonix"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    return tree


def compute(tree, name, inputs, out):
    """Run one command of the harmonix in `tree` on each input; `batch` takes them all at once."""
    if (out / "runs.json").exists():
        return
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    storing = [] if name == "info" else ["--out", str(out / "results"), "--jobs", "1", "--quiet"]
    groups = [inputs] if name == "batch" else [[each] for each in inputs]
    calls = {str(group[0]): [*RUNS[name], *map(str, group), *storing] for group in groups}
    printed = subprocess.check_output(
        [sys.executable, "-c", DRIVER],
        input=json.dumps(calls).encode(),
        cwd=tree,
        env={**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"},
    )
    (out / "runs.json").write_bytes(printed)


def tables(out, name):
    runs = json.loads((out / "runs.json").read_text())
    found = {"exit": pd.DataFrame(runs)[["source", "status"]]}
    if name == "info":
        files = [json.loads(each["stdout"]) for each in runs if each["status"] == 0]
        nested = {key: pd.json_normalize(files, key, ["source"]) for key in ("channels", "segments")}
        return {**found, "files": pd.json_normalize(files).drop(columns=list(nested)).map(flat), **nested}
    folders = {part.parent for part in out.glob("results/*/*.parquet")}
    return found | {each.name: pd.read_parquet(each) for each in folders}


def flat(value):
    return json.dumps(value) if isinstance(value, list) else value


def in_order(frame):
    exact = [name for name in frame if frame[name].dtype.kind not in "fM"]
    keys = frame[exact].astype(str).join(frame[[name for name in FLOAT_KEYS if name in frame]].round(4))
    return frame.loc[keys.sort_values(list(keys), kind="stable").index].reset_index(drop=True)


def differs(old, new, column):
    before, after = old[column], new[column]
    if before.dtype.kind == "M":
        wrong = (before - after).abs() > pd.Timedelta(microseconds=1)
    elif before.dtype.kind == "f":
        by = old["channel"].astype(str) if "channel" in old else np.zeros(len(old))
        floor = FLOOR * before.abs().groupby(by).transform("max")
        wrong = (before - after).abs() > RELATIVE_TOLERANCE * before.abs() + floor
    else:
        wrong = before.notna() & (before.astype(str) != after.astype(str))
    return wrong | (before.isna() != after.isna())


def differences(old, new):
    """Yield a line for each input and column in which two versions of a table differ."""
    if lost := [name for name in old if name not in new]:
        yield f"columns lost: {', '.join(lost)}"
    columns = [name for name in old if name in new and name not in SENTENCES]
    olds, news = (dict(list(each[columns].groupby(each["source"].fillna("")))) for each in (old, new))
    for source in sorted(olds.keys() | news.keys()):
        before, after = (each.get(source, old[:0]) for each in (olds, news))
        if len(before) != len(after):
            yield f"{Path(source).name}: {len(before)} rows became {len(after)}"
            continue
        before, after = in_order(before), in_order(after)
        for column in columns:
            if (wrong := differs(before, after, column)).any():
                first = wrong.idxmax()
                yield (
                    f"{Path(source).name}: {column} differs in {wrong.sum()} of {len(before)} rows, "
                    f"as {before[column][first]} -> {after[column][first]}"
                )


def compare(name, old_out, new_out):
    old, new = tables(old_out, name), tables(new_out, name)
    found = [
        f"{table}: {line}"
        for table, frame in sorted(old.items())
        for line in differences(frame, new.get(table, frame[:0]))
    ]
    heading = f"{name}: {len(old)} tables, {sum(map(len, old.values())):,} rows, {len(found)} differences"
    print(heading, *found, sep="\n  ", flush=True)
    return not found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--run", action="append", choices=RUNS, help="Repeatable. Default: all.")
    parser.add_argument("--only", default="*", metavar="GLOB", help="Of the files' names.")
    parser.add_argument("--cache", type=Path, default=os.environ.get("COMPARE_CACHE", ROOT / "build/compare"))
    given = parser.parse_args()
    files = sorted(each for each in given.folder.resolve().rglob(given.only) if each.is_file())
    inputs = [each for each in files if each.suffix.lower() not in NOT_INPUTS]
    if not inputs:
        parser.error(f"{given.folder} holds no recording named {given.only}")
    tree = unpacked(given.commit, given.cache.resolve())
    state = [(str(each), each.stat().st_size, each.stat().st_mtime_ns) for each in files]
    agreed = []
    for name in given.run or RUNS:
        old_out = tree / f"{name}-{hashlib.sha256(repr((RUNS[name], state)).encode()).hexdigest()[:12]}"
        compute(tree, name, inputs, old_out)
        with tempfile.TemporaryDirectory() as scratch:
            compute(ROOT, name, inputs, Path(scratch, "new"))
            agreed.append(compare(name, old_out, Path(scratch, "new")))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
