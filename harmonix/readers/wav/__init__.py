"""WAV and RF64."""
