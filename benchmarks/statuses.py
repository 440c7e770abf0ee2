"""Count false claims: small random LCQPs, each in many systems of units and origins, against enumeration."""

import argparse
from collections import Counter

import numpy as np
from tqdm import trange

import lcsoc
from tests.oracle import enumerate_optimum, false_word, random_lcqp, restated


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--restatements", type=int, default=50)
    given, counts = parser.parse_args(), Counter()
    for seed in trange(given.problems, disable=None):
        plain = random_lcqp(seed)
        best = enumerate_optimum(plain)
        expected = "INFEASIBLE" if best == np.inf else "UNBOUNDED" if best == -np.inf else "SOLVED"
        for k in range(given.restatements):
            problem, ours, weight = restated(plain, [seed, k])
            result = lcsoc.solve(problem, method="global" if k % 2 else "auto", threads=1)
            word = false_word(plain, best, result, ours, weight)
            kind = f"false: {word}" if word else "right" if result.status.name == expected else f"only {result.status}"
            counts[kind] += 1
            if kind != "right":
                print(f"problem {seed}, restatement {k}: {kind}", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
