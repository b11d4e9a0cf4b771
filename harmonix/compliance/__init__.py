"""Judging the values of `meter` against limits, station by station and week by week."""
