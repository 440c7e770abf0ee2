"""Benchmarks. Run them from the checkout: `python -m benchmarks.NAME`. All but `threads` solve on one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
