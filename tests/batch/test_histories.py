import os
import random

import pytest

from tests.batch.histories import AIMS, History


@pytest.mark.skipif(not hasattr(os, "fork"), reason="kills forked runs")
@pytest.mark.parametrize("seed", range(3))
def test_a_random_history_leaves_what_the_model_says(seed, tmp_path):
    chance = random.Random(seed)
    with History(tmp_path, chance) as history:
        for _ in range(10):
            for _ in range(chance.randint(1, 3)):
                history.change()
            step = chance.choice(["run", "run", "compact", *AIMS])
            history.kill(step) if step in AIMS else getattr(history, step)()
        history.run()
        history.compact()
        assert len(history.stored) > 2
