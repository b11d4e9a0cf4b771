"""The modes of a system from its response to ordinary noise. A pole here is in radians a sample."""
