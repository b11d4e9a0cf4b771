"""From timestamps to uniformly sampled segments."""
