"""Workbooks: `sheets` turns each sheet into delimited text, and `reader` reads one as a recording."""
