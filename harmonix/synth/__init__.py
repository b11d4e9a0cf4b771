"""Synthetic recordings whose true values are known."""
