"""The summaries that commands print for people."""
