import numpy as np
import pytest

from harmonix.analyses.meter.summary import MeterSummary
from harmonix.tables import Rows


@pytest.mark.parametrize("columns", [{}, {"interval": np.array(["10min"], object)}])
def test_a_table_that_it_does_not_know_is_passed_over(columns):
    summary = MeterSummary()
    summary.add(Rows("a_new_table", {"start_s": np.zeros(1), "pst": np.ones(1), **columns}))
    assert (summary.interval, summary.intervals, summary.channels(), summary.power(8)) == (None, 0, [], [])
