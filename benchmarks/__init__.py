"""Benchmarks. Run them from the checkout, as `python -m benchmarks.NAME`. Each uses one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
