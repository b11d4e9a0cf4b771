"""A recording: channels, and uniformly sampled segments whose samples are read on demand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Floats
from harmonix.errors import SettingsError, UnsuitedError
from harmonix.logs import Log
from harmonix.settings import check_positive

Quantity = Literal["voltage", "current", "other"]

# Values in a block, over all of its channels: 8 MB.
BLOCK_VALUES = 1 << 20
# A log has a row for each window of 200 ms at most.
_MAX_LOG_RATE_HZ = 10.0


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One analog channel.

    Parameters
    ----------
    name : str
        Unique within a recording.
    unit : str, default ""
        Of its samples, as the file writes it, such as ``"kV"``.
    quantity : {"voltage", "current", "other"}, default "other"
        What it measures.
    phase : str, optional
        ``"A"``, ``"B"``, ``"C"`` or ``"N"``, or ``"AB"``, ``"BC"`` or ``"CA"`` for line-to-line.
    circuit : str, optional
        The circuit that the file says it monitors.
    skew_s : float, default 0
        How long after its row's time this channel was sampled [s].
    primary_factor : float, optional
        What turns its samples into primary values: 1 if they are, None where the file does not say.
    """

    name: str
    unit: str = ""
    quantity: Quantity = "other"
    phase: str | None = None
    circuit: str | None = None
    skew_s: float = 0.0
    primary_factor: float | None = None


class SampleSource(Protocol):
    """Random access to one segment's samples."""

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        """Return a new (channels, stop - start) array, NaN where a sample is missing."""


@dataclass(frozen=True, kw_only=True)
class Segment:
    """A span of a recording with one sample rate and no gap.

    Attributes
    ----------
    start_s : float
        The time of its first sample, from the recording's first [s].
    samples : int
        The number of samples in each channel.
    sample_rate_hz : float
        The sample rate [Hz].
    duration_s : float
        Its length [s].
    """

    start_s: float
    samples: int
    sample_rate_hz: float
    source: SampleSource = field(repr=False, compare=False)

    @property
    def duration_s(self) -> float:
        return self.samples / self.sample_rate_hz

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        """Read part of the segment.

        Parameters
        ----------
        start, stop : int
            The first sample, and the first one left out, counted from 0 in this segment.
        channels : sequence of int
            Indices into the recording's ``channels``.

        Returns
        -------
        numpy.ndarray
            A new array of (channels, samples) in the channels' units, NaN where a sample is missing.
        """
        if not 0 <= start <= stop <= self.samples:
            raise SettingsError(f"samples {start} to {stop} are outside a segment of {self.samples}")
        return self.source.read(start, stop, channels)

    def blocks(self, channels: Sequence[int], block_samples: int | None = None) -> Iterator[Floats]:
        """Read the whole segment in blocks.

        Parameters
        ----------
        channels : sequence of int
            Indices into the recording's ``channels``.
        block_samples : int, optional
            Samples of each channel in a block. By default a block is 8 MB.

        Yields
        ------
        numpy.ndarray
            Consecutive arrays of (channels, samples), as from `read`.
        """
        step = block_samples or max(BLOCK_VALUES // max(len(channels), 1), 1)
        for start in range(0, self.samples, step):
            yield self.read(start, min(start + step, self.samples), channels)


@dataclass(frozen=True, kw_only=True)
class Recording:
    """What a file holds. It is immutable; make one with `harmonix.read` or `Recording.from_arrays`.

    Attributes
    ----------
    channels : tuple of Channel
        The analog channels.
    segments : tuple of Segment
        The samples, in order of time. A gap or a change of rate starts a new segment. A meter's log has none.
    source : str
        The input's absolute path.
    station : str
        The name of the place where it was recorded.
    format : str
        The kind of file, such as ``"COMTRADE 1999 BINARY"``.
    start_time : datetime or None
        Of the first sample, in UTC; None where the file has no clock.
    timezone_assumed : bool
        The file's timestamps had no zone and were taken as UTC.
    nominal_hz : float or None
        The nominal frequency of the grid, or a drive's fundamental [Hz]; None where nothing tells it.
    warnings : tuple of str
        Whatever had to be assumed or mended in reading.
    status_channels : tuple of str
        The names of the digital channels, whose values are not read.
    """

    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    source: str = ""
    station: str = ""
    format: str = "arrays"
    start_time: datetime | None = None
    timezone_assumed: bool = False
    nominal_hz: float | None = None
    warnings: tuple[str, ...] = ()
    status_channels: tuple[str, ...] = ()
    cut_short: bool = False
    """Internal: the data end before the header says that they do."""
    nominal_from_signal: bool = False
    """Internal: neither a header nor the user gave the nominal frequency."""
    stored: Segment | None = field(default=None, repr=False, compare=False)
    """Internal: every row of the file, before any skipping or resampling. Its rate and start mean nothing."""
    log: Log | None = field(default=None, repr=False, compare=False)
    """Internal: the values that a meter has logged. With no segments, `channels` are the log's."""

    @classmethod
    def from_arrays(
        cls,
        samples: ArrayLike,
        sample_rate_hz: float,
        *,
        channels: Sequence[Channel | str] | None = None,
        nominal_hz: float | None = None,
        start_time: datetime | None = None,
        station: str = "",
    ) -> Recording:
        """Make a recording of samples that are in memory.

        Parameters
        ----------
        samples : array-like
            Real values of (samples,) or (channels, samples), which are copied. NaN is a missing sample.
        sample_rate_hz : float
            The sample rate [Hz].
        channels : sequence of Channel or str, optional
            A description or a name for each row. By default ``ch1``, ``ch2`` and so on.
        nominal_hz : float, optional
            The grid's nominal frequency [Hz]. By default each analysis finds it from the signal.
        start_time : datetime, optional
            Of the first sample. One with no zone is taken as UTC.
        station : str, optional
            The place's name in the results.

        Returns
        -------
        Recording
            With one segment.
        """
        if np.iscomplexobj(samples):
            raise SettingsError("a recording holds real samples; use harmonix.estimators for complex ones")
        values = np.array(samples, dtype=np.float64, ndmin=2, order="C")
        if values.ndim != 2 or values.size == 0:
            raise SettingsError(f"samples of shape {values.shape}: give (samples,) or (channels, samples)")
        check_positive("sample_rate_hz", float(sample_rate_hz), "hertz")
        check_positive("nominal_hz", nominal_hz and float(nominal_hz), "hertz")
        if channels is None:
            if len(values) > values.shape[1]:
                raise SettingsError(f"samples of shape {values.shape}: transpose to (channels, samples)")
            channels = [f"ch{number}" for number in range(1, len(values) + 1)]
        if len(channels) != len(values):
            raise SettingsError(f"{len(channels)} channels are named, but samples has {len(values)} rows")
        described = [Channel(name=each) if isinstance(each, str) else each for each in channels]
        names = unique_names([each.name for each in described])
        values[np.isinf(values)] = np.nan
        zone_assumed = start_time is not None and start_time.tzinfo is None
        if start_time is not None:
            start_time = start_time.replace(tzinfo=UTC) if zone_assumed else start_time.astimezone(UTC)
        segment = Segment(
            start_s=0.0,
            samples=values.shape[1],
            sample_rate_hz=float(sample_rate_hz),
            source=ArraySource(values),
        )
        return cls(
            channels=tuple(replace(each, name=name) for each, name in zip(described, names, strict=True)),
            segments=(segment,),
            station=station,
            start_time=start_time,
            timezone_assumed=zone_assumed,
            nominal_hz=nominal_hz,
        )


def require_samples(recording: Recording) -> None:
    """Refuse a log that has nothing else, for an analysis that needs samples."""
    if recording.log is not None and not recording.segments:
        raise UnsuitedError(
            f"{recording.source}: this is a meter's log, with no waveform but {recording.log.contents}; use "
            "`harmonix meter` for its tables, or `harmonix check` to judge it"
        )


def has_waveform(recording: Recording) -> bool:
    """Whether it has samples other than the rows of its log."""
    return any(each.sample_rate_hz > _MAX_LOG_RATE_HZ for each in recording.segments)


def logged_channels(log: Log) -> tuple[Channel, ...]:
    return tuple(
        Channel(
            name=each.channel,
            unit="A" if each.side == "current" else "V",
            quantity="current" if each.side == "current" else "voltage",
            phase=each.phase,
            circuit=each.circuit or None,
            primary_factor=1.0,
        )
        for each in log.carriers
    )


def logged_names(recording: Recording) -> dict[str, str]:
    """The log's name for each sampled channel that is of one of its phases, and has no rival for it."""
    names = {}
    for logged in logged_channels(recording.log) if recording.log else ():
        twins = [
            each
            for each in recording.channels
            if (each.quantity, each.phase) == (logged.quantity, logged.phase)
            and each.unit in ("", logged.unit)
            and logged.circuit in (None, each.circuit)
        ]
        if len(twins) == 1:
            names[twins[0].name] = logged.name
    return names


def metered_channels(recording: Recording) -> list[Channel]:
    """The channels as `meter`'s tables name them."""
    if recording.log is None:
        return list(recording.channels)
    logged = logged_channels(recording.log)
    taken = {*logged_names(recording), *(each.name for each in logged)}
    return [
        *logged,
        *(each for each in recording.channels if has_waveform(recording) and each.name not in taken),
    ]


@dataclass(frozen=True)
class ArraySource:
    """Samples that are already in memory, as (channels, samples)."""

    values: Floats

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.values[list(channels), start:stop]


def unique_names(names: Sequence[str]) -> list[str]:
    """Number repeated names as `4`, `4 (2)`, avoiding any name that is already there."""
    taken = set(names)
    last_number: dict[str, int] = {}
    unique = []
    for name in names:
        if name not in last_number:
            last_number[name] = 1
            unique.append(name)
            continue
        number = last_number[name] + 1
        while f"{name} ({number})" in taken:
            number += 1
        last_number[name] = number
        unique.append(f"{name} ({number})")
        taken.add(unique[-1])
    return unique
