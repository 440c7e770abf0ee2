"""Optimal control and MPC of systems with friction, contact and switches."""

from lcsoc.base.errors import InputError
from lcsoc.control.solution import Solution
from lcsoc.control.solve import solve_ocp
from lcsoc.estimation.estimator import Estimator
from lcsoc.files.problems import load_lcqp, save_lcqp
from lcsoc.models import examples
from lcsoc.models.blocks.contacts import Friction, RigidContact, SoftContact
from lcsoc.models.blocks.plants import mechanical, state_space
from lcsoc.models.blocks.switches import Backlash, DeadZone, IdealDiode, Relay, Saturation
from lcsoc.models.blocks.system import BlockSystem
from lcsoc.models.constraints import PathConstraint
from lcsoc.models.mode import Mode
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import OCP
from lcsoc.models.outputs import Output
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import LCS, FilippovSystem
from lcsoc.mpc.controller import MPC, Step
from lcsoc.mpc.loop import closed_loop
from lcsoc.mpc.record import ClosedLoop
from lcsoc.simulation.simulate import Simulation, simulate
from lcsoc.solver.problem import LCQP
from lcsoc.solver.result import Result, Status
from lcsoc.solver.solver import Solver, solve
from lcsoc.sweeps import Failure, sweep
from lcsoc.transcription.transcribe import transcribe

__version__ = "0.1.0"

__all__ = [
    "LCQP",
    "LCS",
    "MPC",
    "OCP",
    "Backlash",
    "BlockSystem",
    "ClosedLoop",
    "DeadZone",
    "Estimator",
    "Failure",
    "FilippovSystem",
    "Friction",
    "IdealDiode",
    "InputError",
    "Mode",
    "NonlinearSystem",
    "Output",
    "PathConstraint",
    "Relay",
    "Result",
    "RigidContact",
    "Saturation",
    "Simulation",
    "SoftContact",
    "Solution",
    "Solver",
    "Status",
    "Step",
    "SwitchedSystem",
    "closed_loop",
    "examples",
    "load_lcqp",
    "mechanical",
    "save_lcqp",
    "simulate",
    "solve",
    "solve_ocp",
    "state_space",
    "sweep",
    "transcribe",
]
