"""A supply's frequency, voltage, flicker and events: the clauses whose limits are ranges, as in EN 50160."""
