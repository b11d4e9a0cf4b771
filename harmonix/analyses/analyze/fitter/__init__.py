"""The joint fit of one window: harmonics locked to one fundamental, and free lines between them.

Frequencies here are in bins, which are cycles a window. Time is u, which runs from -1 to 1 over the window.
"""
