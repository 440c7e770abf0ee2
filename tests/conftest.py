import csv
import itertools
import os
import signal
from pathlib import Path

import pytest

import lcsoc
from lcsoc.solver import budget

os.environ["MPLBACKEND"] = "Agg"
os.environ["LCSOC_CHECK_KERNELS"] = "1"  # the argument types of every call, not only the first
# A shell starts a background job with Ctrl-C ignored, and the tests that send it would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)
ROOT = Path(__file__).parent.parent


@pytest.fixture
def data():
    """The folder of published problems, which is not part of the repository."""
    folder = Path(os.environ.get("LCSOC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the published problems: set LCSOC_DATA to their folder")
    return folder


@pytest.fixture
def table(data):
    return lambda name: list(csv.DictReader((data / name).read_text().splitlines()))


@pytest.fixture
def toy():
    return lcsoc.LCQP(2, [-2, -2], [1, 0], [0, 1], c0=2)


@pytest.fixture
def counted_clock(monkeypatch):
    """The solver's clock gains a second at each reading, so that `time_limit=n` allows n readings on any machine."""
    monkeypatch.setattr(budget, "working_time", itertools.count(0.0).__next__)


@pytest.fixture
def sliced_clock(monkeypatch):
    """Each reading takes 5 ms, which is about one slice of a kernel. Use it with `threads=1`."""
    monkeypatch.setattr(budget, "working_time", itertools.count(0.0, 0.005).__next__)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
