"""Optimal control and MPC of systems with friction, contact and switches."""

from lcsoc.base.errors import InputError
from lcsoc.control import Solution, solve_ocp
from lcsoc.models import examples
from lcsoc.models.constraints import PathConstraint
from lcsoc.models.ocp import OCP
from lcsoc.models.systems import LCS, FilippovSystem
from lcsoc.solver.problem import LCQP
from lcsoc.solver.result import Result, Status
from lcsoc.solver.solver import Solver, solve
from lcsoc.transcription.transcribe import transcribe

__version__ = "0.1.0"

__all__ = [
    "LCQP",
    "LCS",
    "OCP",
    "FilippovSystem",
    "InputError",
    "PathConstraint",
    "Result",
    "Solution",
    "Solver",
    "Status",
    "examples",
    "solve",
    "solve_ocp",
    "transcribe",
]
