"""The errors that harmonix raises on purpose. Each message names the place, the cause and the remedy."""

from enum import StrEnum


class ErrorCode(StrEnum):
    """The kind of an error, for programs. Messages may be reworded; these words never change."""

    FAILED = "failed"
    BAD_SETTING = "bad_setting"
    BAD_INPUT = "bad_input"
    CANNOT_OPEN = "cannot_open"
    UNKNOWN_FORMAT = "unknown_format"
    BAD_ENCODING = "bad_encoding"
    BAD_TIME_AXIS = "bad_time_axis"
    AMBIGUOUS = "ambiguous"
    TOO_LARGE = "too_large"
    NO_SUCH_CHANNEL = "no_such_channel"
    NO_SAMPLES = "no_samples"
    UNSUITED = "unsuited"
    BAD_RESULTS = "bad_results"
    NO_RESULTS = "no_results"
    NEWER_FORMAT = "newer_format"
    CANNOT_WRITE = "cannot_write"
    IN_USE = "in_use"
    WORKER_DIED = "worker_died"
    CLUSTER = "cluster"


class HarmonixError(Exception):
    """Base of every error that harmonix raises on purpose.

    Attributes
    ----------
    code : str
        The kind of error, such as ``"bad_time_axis"``. docs/python.md lists the codes.
    """

    code: ErrorCode = ErrorCode.FAILED

    def __init__(self, *args: object, code: ErrorCode | None = None) -> None:
        super().__init__(*args)
        if code is not None:
            self.code = code


class InputError(HarmonixError):
    """A file cannot be read, or does not hold what the analysis needs."""

    code = ErrorCode.BAD_INPUT


class UnsuitedError(InputError):
    """A sound recording is not of the kind that an analysis takes, or is too brief for it."""

    code = ErrorCode.UNSUITED


class SettingsError(HarmonixError, ValueError):
    """A setting or an argument is wrong, whatever the file holds."""

    code = ErrorCode.BAD_SETTING


class ResultsError(HarmonixError):
    """A results folder cannot be read or written."""

    code = ErrorCode.BAD_RESULTS


class FolderInUseError(ResultsError):
    """Another run is writing to the results folder."""

    code = ErrorCode.IN_USE


class WorkerDiedError(HarmonixError):
    """A worker process ended before it answered."""

    code = ErrorCode.WORKER_DIED


def explanation(error: Exception) -> str:
    """Any error in a line for people, also one that harmonix did not raise on purpose."""
    if isinstance(error, HarmonixError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    return (
        f"a fault in harmonix itself ({type(error).__name__}: {error}). "
        "Please report it, with what the command prints when HARMONIX_DEBUG=1 is set."
    )
