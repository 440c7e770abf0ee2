"""Ticks in another unit than the data's. These classes have a module of their own so that figures pickle."""

from typing import Any

import numpy as np
from matplotlib.ticker import AutoLocator, Formatter


class RoundInUnit(AutoLocator):
    def __init__(self, unit: float) -> None:
        super().__init__()
        self.unit = unit

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self.unit * np.asarray(super().tick_values(vmin / self.unit, vmax / self.unit))


class LabelInUnit(Formatter):
    def __init__(self, unit: float) -> None:
        self.unit = unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x / self.unit:.10g}"
