"""Running analyses over folders of recordings, unattended: only new work, and only new complaints."""

ANALYSES = ("analyze", "diagnose", "meter", "modes", "track")

# These say how a command runs or prints. They shape no result, and cannot differ between files.
WHOLE_RUN_OPTIONS = frozenset(
    {"files", "paths", "out", "format", "table", "jobs", "quiet", "scheduler", "log", "exclude", "report"}
    | {"redo_minutes"}
)

REDO_MINUTES = 5.0
