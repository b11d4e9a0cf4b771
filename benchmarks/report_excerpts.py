"""What the table `excerpts` adds to `analyze`, on the six channels of sample_data/feeder.cfg."""

import tempfile
from pathlib import Path

import common

import harmonix
from harmonix.analyses.analyze import pipeline as analyze
from harmonix.analyses.base import Run
from harmonix.results.writing import ResultsWriter, StagedInput


def main():
    recording = harmonix.read(Path(__file__).resolve().parents[1] / "sample_data" / "feeder.cfg")
    rows = []
    with tempfile.TemporaryDirectory() as scratch, ResultsWriter(Path(scratch), ()) as writer:
        for tables in (analyze.TABLES, analyze.ANALYSIS.tables):

            def work(tables=tables):
                settings, wanted = analyze.AnalyzeSettings(), "excerpts" in tables
                with StagedInput(writer.path, recording.source, tables) as staged:
                    for each in analyze.stream(recording, settings, Run(), with_excerpts=wanted):
                        staged.add(each)
                    writer.commit(staged.finish())

            cpu_s = common.median_cpu_s(work, repeats=21)
            size = sum(each.stat().st_size for each in writer.path.glob("*/*.parquet"))
            rows.append([", ".join(tables), 1e3 * cpu_s, size / 1e3])
    common.print_table(["Tables", "CPU, ms", "Size, kB"], rows)


if __name__ == "__main__":
    main()
