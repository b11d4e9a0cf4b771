"""Damped, steady and growing exponentials. A pole here is s = ln z, in radians a sample."""
