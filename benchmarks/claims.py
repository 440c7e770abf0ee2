"""Count the planners' false claims on seeded random problems, each against an oracle of its own."""

import argparse
import warnings
from collections import Counter

from tqdm import trange

from tests.control.claims import FAMILIES as PLAIN
from tests.control.claims import RIGHT, RIGHTLY_INFEASIBLE
from tests.control.combined import combined

FAMILIES = PLAIN | {"combined": combined}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES), help=" or ".join(FAMILIES))
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    for name in given.families:
        counts = Counter()
        for seed in trange(given.first, given.first + given.problems, disable=None):
            try:
                word = FAMILIES[name](seed)
            except Exception as error:
                word = f"crash: {error!r:.100}"
            counts[word] += 1
            if word not in (RIGHT, RIGHTLY_INFEASIBLE):
                print(f"{name} {seed}: {word}", flush=True)
        print(name, dict(counts), flush=True)


if __name__ == "__main__":
    main()
