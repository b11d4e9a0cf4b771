"""The estimators that `method` can name. The settings, the command line and the shared tests read this.

It imports no numerical library, so that the command line can list the names at no cost.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, get_args


@dataclass(frozen=True)
class Estimator:
    """A function in this package, and the analysis that it serves.

    For `analyze` it takes a signal and returns its poles, as `esprit.svd_poles` does. For `track` it
    returns a `SubspaceTracker`, as `surv.sliding_surv` does.
    """

    analysis: Literal["analyze", "track"]
    module: str
    function: str
    takes_budget: bool = False
    """For `analyze`: it also takes the most exponentials to seek, and says whether it found them all."""
    lead_in_windows: int = 0
    """For `track`: how much earlier it must start, to have forgotten how it began."""

    def load(self) -> Any:
        return getattr(import_module(f"harmonix.estimators.{self.module}"), self.function)


ESTIMATORS = {
    "mswf": Estimator("analyze", "mswf", "mswf_poles", takes_budget=True),
    "esprit": Estimator("analyze", "esprit", "svd_poles"),
    "esprit-qz": Estimator("analyze", "esprit", "qz_poles"),
    "music": Estimator("analyze", "music", "music_poles"),
    "surv": Estimator("track", "surv", "sliding_surv"),
    "fapi": Estimator("track", "fapi", "exponential_fapi", lead_in_windows=1),
    "tw-fapi": Estimator("track", "fapi", "truncated_fapi"),
}

ANALYZE_METHODS = tuple(name for name, each in ESTIMATORS.items() if each.analysis == "analyze")
TRACK_METHODS = tuple(name for name, each in ESTIMATORS.items() if each.analysis == "track")

Solver = Literal["tls", "pseudoinverse"]
SOLVERS: tuple[str, ...] = get_args(Solver)
"""How FBEP, the one estimator of `modes`, can find its polynomials."""
