"""What a channel is: its name, unit, phase and circuit, whether it is alive, and which a pattern means."""
