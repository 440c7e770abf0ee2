"""method="global": the default's point, and then branch and bound until the gap is closed."""

from tqdm import tqdm

from lcsoc.solver.engine import Engine
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.methods.auto import solve_auto
from lcsoc.solver.methods.branch_and_bound import branch, is_proved
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Start, Stop


def solve_global(engine: Engine, run: Run, start: Start | None) -> None:
    try:
        root = engine.solve_relaxation(run)
        try:
            solve_auto(engine, run, start and Start(start.point))
        except Stop as stop:
            if stop.status is not Status.MAX_ITERATIONS:
                raise
        if not is_proved(engine, run, run.options.gap):
            _close_gap(engine, run, root)
    except Stop as stop:
        if stop.status is Status.TIME_LIMIT and run.best is not None:
            stop.message += f" x is feasible: {_bounds(engine, run)}."
        raise


def _close_gap(engine: Engine, run: Run, root: Point) -> None:
    # disable=None shows the counter on a terminal only.
    with tqdm(desc="branch and bound", unit=" nodes", delay=1.0, leave=False, disable=None) as counter:

        def report() -> None:
            counter.set_postfix_str(_bounds(engine, run), refresh=False)
            counter.update(run.stats.nodes - counter.n)

        ended = branch(engine, run, root, report=report)
    run.log(1, f"  {run.stats.nodes} nodes, {_bounds(engine, run)}")
    if not ended:
        raise Stop(Status.MAX_ITERATIONS, f"The tree grew too large: {_bounds(engine, run)}. Raise gap.")
    if not is_proved(engine, run, 2 * run.options.gap):
        raise Stop(
            Status.NUMERICAL_ERROR,
            f"Some branches are too ill-conditioned to decide: {_bounds(engine, run)}. Try other units.",
        )


def _bounds(engine: Engine, run: Run) -> str:
    best, bound = engine.user_objective(run.objective), engine.user_objective(run.lower_bound)
    gap = f", gap {(best - bound) / abs(best):.2%}" if run.best is not None and best else ""
    return f"best {best:.8g}, lower bound {bound:.8g}{gap}"
