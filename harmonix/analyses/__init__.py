"""One module an analysis: a recording and settings in, tables out, block by block."""
