"""The errors that harmonix raises on purpose. Each message names the place, the cause and the remedy."""


class HarmonixError(Exception):
    """Base of every error that harmonix raises on purpose."""


class InputError(HarmonixError):
    """A file cannot be read, or does not hold what the analysis needs."""


class UnsuitedError(InputError):
    """A sound recording is not of the kind that an analysis takes, or is too brief for it."""


class SettingsError(HarmonixError, ValueError):
    """A setting or an argument is wrong, whatever the file holds."""


class ResultsError(HarmonixError):
    """A results folder cannot be read or written."""


class FolderInUseError(ResultsError):
    """Another run is writing to the results folder."""
