"""With this folder on PYTHONPATH, Python on Linux keeps some of the rules of Windows, in workers too.

Calls that Windows lacks are gone, an open file cannot be renamed, replaced or deleted, names are limited
as there, and a pipe without a reader gives EINVAL. Each broken rule is also noted in $WINDOWS_FAULTS, in
case the error is swallowed.
"""

import errno
import os
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

import harmonix.cli

harmonix.cli.IS_WINDOWS = True
for name in ("getuid", "pread", "sched_getaffinity", "killpg", "sync"):
    delattr(os, name)
for name in ("pthread_sigmask", "SIGHUP", "SIGALRM", "SIGUSR1"):
    delattr(signal, name)

TOP = os.environ["WINDOWS_FOLDER"]
FAULTS = os.open(os.environ["WINDOWS_FAULTS"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
BAD_NAME = re.compile(r'[<>:"|?*]|[. ](/|$)|/(con|prn|aux|nul|com\d|lpt\d)([./]|$)', re.IGNORECASE)
# Of the 259 characters of a path, the rest is left to the user's own folder.
MAX_CHARACTERS = 160


def open_files():
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if link.is_file():
                yield str(link.readlink())


def refuse(number, why, path):
    os.write(FAULTS, os.fsencode(f"{why}: {path}\n"))
    raise OSError(number, os.strerror(number), path)


def check(event, arguments):
    count = {"os.rename": 2, "os.remove": 1, "os.mkdir": 1, "open": 1}.get(event, 0)
    for given in arguments[:count]:
        path = "" if isinstance(given, int) else os.path.abspath(os.fsdecode(given))  # noqa: PTH100
        if not path.startswith(TOP):
            continue
        if BAD_NAME.search(path[len(TOP) :]) or len(path) - len(TOP) > MAX_CHARACTERS:
            refuse(errno.EINVAL, "no name on Windows", path)
        # filelock has other code for Windows.
        is_moved = event in ("os.rename", "os.remove") and not path.endswith("lock")
        if is_moved and any(f"{each}/".startswith(f"{path}/") for each in open_files()):
            refuse(errno.EACCES, "still open", path)


def write(descriptor, data, write=os.write):
    try:
        return write(descriptor, data)
    except BrokenPipeError:
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL)) from None


os.write = write
sys.addaudithook(check)
