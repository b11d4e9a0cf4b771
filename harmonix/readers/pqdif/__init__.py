"""PQDIF (IEEE 1159.3): `container` reads its records, `model` what they mean, `reader` the waveforms."""
