"""300 SIGKILLs of `batch` and `compact` in random histories of tiny synthetic inputs.

After each, the folder is held against the model in tests/batch/histories.py: as harmonix reads it at once,
and as pandas reads it after the next writer. Give another number of kills for each aim, and a first seed.
"""

import random
import sys
import tempfile
import traceback
from collections import Counter
from itertools import count
from pathlib import Path

from common import print_table

from tests.batch.histories import AIMS, History

ROUNDS = 12


def live(history, chance, aims):
    for _ in range(2):
        history.change()
    # So that the forks find every kernel loaded.
    history.run()
    for _ in range(ROUNDS):
        for _ in range(chance.randint(1, 2)):
            history.change()
        history.kill(chance.choice(aims))
        if chance.random() < 0.3:
            history.run()
    history.run()
    history.compact()


if __name__ == "__main__":
    wanted, first_seed = [*map(int, sys.argv[1:]), *[100, 1000][len(sys.argv) - 1 :]]
    kills, histories, wrong = Counter(), 0, 0
    for seed in count(first_seed):
        if wrong or not (aims := [aim for aim in AIMS if kills[aim] < wanted]):
            break
        chance = random.Random(seed)
        with tempfile.TemporaryDirectory() as scratch, History(Path(scratch), chance) as history:
            try:
                live(history, chance, aims)
            except AssertionError:
                print(f"seed {seed}:", traceback.format_exc(), file=sys.stderr)
                wrong += 1
            kills, histories = kills + history.kills, histories + 1
    print_table(
        ["Kills at a random time", "In a swap", "In a compaction", "Histories", "With a row lost or doubled"],
        [[*(kills[aim] for aim in AIMS), histories, wrong]],
    )
    sys.exit(wrong)
