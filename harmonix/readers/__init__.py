"""One module a file format: a detector and a reader."""
