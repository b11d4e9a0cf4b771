"""Following lines through a wide band: a filter bank, and a small subspace tracker in each sub-band.

Nothing here knows hertz. Time counts in sub-band samples, called frames, and frequency in bins: one cycle
in a window.
"""
