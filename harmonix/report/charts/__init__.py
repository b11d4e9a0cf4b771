"""The charts: each function takes figures that are ready, and returns a matplotlib figure."""
