"""A linear plant with blocks, of which some read a function of the states."""

from typing import Any

from lcsoc.models.blocks.block import Block
from lcsoc.models.blocks.system import BlockSystem
from lcsoc.models.nonlinear.joining import fill
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.outputs import Output


class CurvedSystem(NonlinearSystem):
    """What `BlockSystem.add` returns for such blocks. It keeps the plant's coordinates and outputs for later ones."""

    def __init__(self, shell: BlockSystem) -> None:
        self._shell, self.dt = shell, shell.dt
        self._take(fill(shell))

    def add(self, *blocks: Block | Output) -> "CurvedSystem":
        """Return a new system with these blocks and outputs too."""
        system: CurvedSystem = self._shell.add(*blocks)
        return system

    def discretise(self, dt: float, theta: float = 0.0) -> "CurvedSystem":
        """As `BlockSystem.discretise`. Its warning does not see the stiffness that a function adds."""
        return CurvedSystem(self._shell.discretise(dt, theta))

    def without_own_outputs(self) -> "CurvedSystem":
        """Without those that came with a state-space model."""
        shell = self._shell.without_own_outputs()
        return self if shell is self._shell else CurvedSystem(shell)

    def replace(self, **changes: Any) -> "CurvedSystem":
        """Not for blocks: build the system again instead."""
        return CurvedSystem(self._shell.replace(**changes))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)
