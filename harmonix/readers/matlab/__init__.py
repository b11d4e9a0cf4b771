"""MATLAB 5 files: `variables` lists what one holds, and `reader` makes a recording of it."""
