"""The standards' formulas as pure functions, and their limit tables as data."""

from pathlib import Path

PROFILES = Path(__file__).with_name("profiles")


def shipped_profiles() -> list[str]:
    """The names of the limit profiles that come with harmonix, in alphabetical order."""
    return sorted(path.stem for path in PROFILES.glob("*.toml"))
