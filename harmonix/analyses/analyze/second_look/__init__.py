"""The second look: what a span of a few seconds resolves and a window cannot.

Each order is demodulated to a short series of phasors, its band. MSWF and ESPRIT propose lines in a band,
and least squares fits them beside a slow trend and any steps. What is found is taken out of the samples
before the windows are fitted, and is listed in each of them.

Frequencies inside a band are offsets from its order, in bins, which are cycles a span. Time is u, which runs
from -1 to 1. A threshold with no derivation beside it is empirical. Together they are held by
tests/analyses/analyze/test_second_look.py and benchmarks/analyze_lines_accuracy.py.
"""
