"""The identifiers and codes of PQDIF, format 1.5 with the additions of 1.7."""

from __future__ import annotations

from enum import Enum
from uuid import UUID

# Identifiers that were issued together differ only in their first eight digits.
_A, _B = "-f1c3-11cf-9d89-0080c72e70a3", "-f5f5-11cf-9d89-0080c72e70a3"
_C, _D = "-f76e-11cf-9d89-0080c72e70a3", "-f9c4-11cf-9d89-0080c72e70a3"
_E, _F = "-f753-11cf-9d89-0080c72e70a3", "-f755-11cf-9d89-0080c72e70a3"
_G, _H = "-b451-11d1-ae17-0060083a2628", "-2bd0-11d2-ae42-0060083a2628"
_I, _J = "-2aa5-11d5-a4b3-444553540000", "-cb4a-11d2-b30b-fe25cb9a1760"
_L = "-9ff5-11d2-b30b-006008b37183"
_M = "-a4b3-444553540000"


def _id(text: str) -> bytes:
    return UUID(text).bytes_le


def _names(ids: dict[str, str]) -> dict[bytes, str]:
    return {_id(text): name for name, text in ids.items()}


SIGNATURE = _id("4a111440-e49f-11cf-9900-505144494600")


class Tag(bytes, Enum):
    """The kinds of record, and the elements in them that are read."""

    CONTAINER = _id("89738606" + _A)
    DATA_SOURCE = _id("89738619" + _A)
    MONITOR_SETTINGS = _id("b48d858c" + _B)
    OBSERVATION = _id("8973861a" + _A)

    COMPRESSION_STYLE = _id("8973861b" + _A)
    COMPRESSION_ALGORITHM = _id("8973861c" + _A)

    SOURCE_NAME = _id("b48d8587" + _B)
    LOCATION = _id("b48d8589" + _B)
    SERIAL_NUMBER = _id("b48d8585" + _B)
    VENDOR = _id("b48d8582" + _B)
    TIME_ZONE = _id("b48d858a" + _B)
    UTC_TO_LOCAL_STANDARD = _id("6acec12e-43b1-4336-af8f-1dd289e4e168")
    CHANNEL_DEFINITIONS = _id("b48d858d" + _B)
    CHANNEL_DEFINITION = _id("b48d858e" + _B)
    CHANNEL_NAME = _id("b48d8590" + _B)
    PHASE = _id("b48d8591" + _B)
    QUANTITY_MEASURED = _id("c690e872" + _F)
    QUANTITY_TYPE = _id("b48d8592" + _B)
    GROUP_NAME = _id("b48d8594" + _B)
    SERIES_DEFINITIONS = _id("b48d8598" + _B)
    SERIES_DEFINITION = _id("b48d859a" + _B)
    VALUE_TYPE = _id("b48d859c" + _B)
    UNITS = _id("b48d859b" + _B)
    CHARACTERISTIC = _id("3d786f9e" + _C)
    STORAGE_METHOD = _id("b48d85a1" + _B)
    PERCENTILE = _id("2747d440" + _H)
    PERCENTILE_INTERVAL = _id("2747d441" + _H)

    NOMINAL_FREQUENCY = _id("0fa118c3" + _J)
    USE_TRANSDUCER = _id("62f28181" + _D)
    USE_CALIBRATION = _id("62f28180" + _D)
    CONNECTION = _id("9f256ee0-803b-11d3-b92f-0050da2b1f4d")
    CHANNEL_SETTINGS = _id("62f28182" + _D)
    CHANNEL_SETTING = _id("3d786f9a" + _C)
    DEFINITION_INDEX = _id("b48d858f" + _B)
    SYSTEM_SIDE = _id("62f2818a" + _D)
    MONITOR_SIDE = _id("62f2818b" + _D)
    CALIBRATION_RATIO = _id("62f2818f" + _D)
    CALIBRATION_OFFSET = _id("62f2818e" + _D)

    OBSERVATION_NAME = _id("3d786f8a" + _C)
    TIME_START = _id("3d786f8c" + _C)
    TRIGGER_METHOD = _id("3d786f8d" + _C)
    CHANNEL_INSTANCES = _id("3d786f91" + _C)
    CHANNEL_INSTANCE = _id("3d786f92" + _C)
    GROUP_ID = _id("f90de218-e67b-4cf1-a295-b021a2d46767")
    CHANNEL_FREQUENCY = _id("2747d442" + _H)
    SERIES_INSTANCES = _id("3d786f93" + _C)
    SERIES_INSTANCE = _id("3d786f94" + _C)
    VALUES = _id("3d786f99" + _C)
    SCALE = _id("3d786f96" + _C)
    OFFSET = _id("3d786f97" + _C)
    SHARED_CHANNEL = _id("8973861f" + _A)
    SHARED_SERIES = _id("89738620" + _A)


VENDORS = _names(
    {"SATEC": "e2da5081-7fdb-11d3-9b39-0040052c2d28", "PML": "e6b51710-f747-11cf-9d89-0080c72e70a3"}
)
QUANTITY_TYPES = _names(
    {
        "WAVEFORM": "67f6af80" + _E,
        "PHASOR": "67f6af81" + _E,
        "VALUELOG": "67f6af82" + _E,
        "RESPONSE": "67f6af85" + _E,
        "MAGDUR": "67f6af8b" + _E,
        "MAGDURTIME": "67f6af8d" + _E,
    }
)
VALUE_TYPES = _names(
    {
        "TIME": "c690e862" + _F,
        "VAL": "67f6af97" + _E,
        "MIN": "67f6af98" + _E,
        "MAX": "67f6af99" + _E,
        "AVG": "67f6af9a" + _E,
        "PHASEANGLE": "3d786f9d" + _C,
        "DURATION": "c690e863" + _F,
        "INTERVAL": "72e82a40-336c-11d5" + _M,
        "STATUS": "b82b5c82-55c7-11d5" + _M,
        "P95": "c690e860" + _F,
        "P99": "c690e861" + _F,
    }
) | {_id("67f6af9b" + _E): "VAL"}  # INST, its old name.
CHARACTERISTICS = _names(
    {
        "NONE": "a6b31adf" + _G,
        "INSTANTANEOUS": "a6b31add" + _G,
        "RMS": "a6b31ae5" + _G,
        "PEAK": "a6b31ae2" + _G,
        "FREQUENCY": "07ef68af" + _L,
        "CREST_FACTOR": "a6b31ad2" + _G,
        "K_FACTOR": "8786ca11-9113-11d3-b930-0050da2b1f4d",
        "SPECTRA_HGROUP": "53be6ba8-0789-455b-9a95-da128683dda7",
        "SPECTRA_IGROUP": "5e51e006-9c95-4c5e-878f-7ca87c0d2a0e",
        "SPECTRA": "a6b31ae9" + _G,
        "TOTAL_THD": "a6b31aec" + _G,
        "EVEN_THD": "a6b31ad4" + _G,
        "ODD_THD": "a6b31ae0" + _G,
        "TOTAL_THD_RMS": "f3d216e0" + _I,
        "TDD": "f3d216e7" + _I,
        "TID": "f3d216e3" + _I,
        "HRMS": "a6b31adc" + _G,
        "IHRMS": "f3d216e5" + _I,
        "FLKR_PST": "515bf320-71ca-11d4" + _M,
        "FLKR_PLT": "515bf321-71ca-11d4" + _M,
        "FLKR_PLTSLIDE": "2257ec05-06ea-4709-b43a-0c00534d554a",
        "S2S1": "a6b31ae8" + _G,
        "S0S1": "a6b31ae7" + _G,
        "AVG_IMBAL": "a6b31ad1" + _G,
        "SPOS": "a6b31aea" + _G,
        "SNEG": "d71a4b91-3c92-11d4-9f2c-002078e0b723",
        "SZERO": "d71a4b92-3c92-11d4-9f2c-002078e0b723",
        "P": "a6b31ae1" + _G,
        "Q": "a6b31ae4" + _G,
        "S": "a6b31ae6" + _G,
        "PF": "a6b31ae3" + _G,
        "DF": "a6b31ad3" + _G,
        "P_FUND": "1cdda475-1ebb-42d8-8087-d01b0b5cfa97",
        "Q_FUND": "672d0310-7810-11d4" + _M,
        "S_FUND": "672d0316-7810-11d4" + _M,
        "P_INTG": "07ef68a6" + _L,
        "RMS_DEMAND": "07ef68a0" + _L,
        "STATUS": "b82b5c83-55c7-11d5" + _M,
        "FLAGGING": "2a310a59-3cf5-4bc6-b1b4-2602005c00c2",
        "FLAGGING_IEC_61000_4_30": "5fd423aa-de44-4a13-bf5b-af9621bc6ffa",
    }
)

PHASES = {
    **{1: "A", 2: "B", 3: "C", 4: "N", 5: "AB", 6: "BC", 7: "CA", 8: "residual", 9: "net"},
    **{10: "positive", 11: "negative", 12: "zero", 13: "total", 14: "mean", 15: "line mean", 16: "worst"},
}
MEASURED = {1: "voltage", 2: "current", 3: "power", 4: "energy", 5: "temperature", 17: "status"}
UNITS = {
    **{1: "timestamp", 2: "s", 3: "cycles", 6: "V", 7: "A", 8: "VA", 9: "W", 10: "var", 15: "Hz", 16: "°C"},
    **{17: "deg", 19: "%", 20: "pu", 21: "counts", 22: "varh", 23: "Wh", 24: "VAh"},
}
