import pytest

from harmonix.cli import batch_runner
from tests.batch.site import HereWorkers, Site


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    """A folder of inputs whose batches run in this process."""
    made = Site(tmp_path, cli)
    monkeypatch.setattr(batch_runner, "LocalWorkers", lambda jobs: HereWorkers(jobs, made.tasks))
    return made
