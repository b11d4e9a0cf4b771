from concurrent.futures import Future

import pytest

from harmonix.batch import task
from harmonix.cli import batch_runner
from tests.batch.site import Site


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    """A folder of inputs whose batches run in this process, which is quick and lets a test step in."""
    made = Site(tmp_path, cli)

    class HereWorkers(batch_runner.LocalWorkers):
        def submit(self, work):
            made.tasks.append(work)
            future = Future()
            try:
                future.set_result(task.perform(work))
            except Exception as error:
                future.set_exception(error)
            return future

    monkeypatch.setattr(batch_runner, "LocalWorkers", HereWorkers)
    return made
