"""The standards' formulas as pure functions, and their limit tables as data."""
