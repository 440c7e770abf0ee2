"""Progress bars, which a program without a console does without."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(*arguments: Any, disable: bool | None = None, **settings: Any) -> tqdm:
    """As tqdm, by default on a terminal only. sys.stderr is None under pythonw.exe and in windowed builds."""
    return tqdm(*arguments, disable=True if sys.stderr is None else disable, **settings)
