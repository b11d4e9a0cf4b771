"""The joint fit of one window: harmonics locked to one fundamental, and free lines between them.

Frequencies here are in bins, which are cycles a window. Time is u, which runs from -1 to 1 over the window.
A line is a spectral line. A threshold with no derivation beside it is empirical. Together they are held by
tests/analyses/analyze and benchmarks/analyze_accuracy.py; a test named beside one shows the case it is for.
"""
