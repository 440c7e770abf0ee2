"""The heuristic constants of the nonlinear planner. Lengths of steps are in the solver's units."""

from typing import NamedTuple


class Tuning(NamedTuple):
    most_steps: int = 80  # LCQPs in one run
    most_periodic_steps: int = 240  # an orbit drifts slowly into its best phase
    stationary: float = 1e-6  # of the terms of the Lagrangian's gradient
    still: float = 1e-7  # an undamped step this short shows a stationary point too
    margin: float = 1e-2  # of the miss that the check allows: one more LCQP is a small price for the last digits
    searched: float = 1e-2  # a shorter step changes the LCQP too little to search its branches again
    merging: float = 0.1  # after a shorter step, an answer that is the `same` as a known plan is on its way there
    same: float = 2e-3
    gain: float = 1e-6  # of the cost: two runs that reach the same plan differ by less
    nudges: tuple[float, ...] = (0.0, 1e-3, -1e-3, 0.1, -0.1)  # off a first guess where a function is undefined
    rounds: int = 6  # of cold solves about one plan; each but the last has gained
    loops: tuple[int, ...] = (1, 1, 2, 1, 3, 2)  # the turns of each further guess for a periodic plan
    loops_with_pairs: int = 3  # of those, once the SQP has a plan
    retimings: int = 2  # a step earlier, and a step later

    # The interior method
    mu: float = 0.1  # the first barrier parameter, in units of the cost
    push: float = 1e-2  # of a guess to the inside of its bounds
    nudge: float = 1e-3  # of a guess in a seeded direction, which breaks its symmetry
    idle: float = 1e7  # a bound so far away has no barrier
    warm_mu: float = 1e-3  # the same from a warm start
    finishing_mu: float = 1e-7  # and from IPOPT's answer
    merging_mu: float = 5e-3  # below it, a run that is near a known minimum is on its way there
    second_run: float = 1.5  # of the first run's work: what another may take once there is a plan
    first_times: tuple[float, ...] = (0.5, 0.25, 0.75, 0.08, 0.92)  # on a logarithmic scale over the range of T
    most_evaluations: int = 500
    ipopt_iterations: int = 1000

    # Modes and levels
    choice_rounds: int = 6  # of linearising and searching, from one start
    search_effort: float = 0.1  # of each such search
    single_modes: int = 6  # so many are each tried for the whole horizon
    beam_children: int = 800  # at each step, at an effort of 1
    beam_plans: int = 3  # of its best sequences are solved
    beam_price: float = 1e3  # of breaking a limit by one unit, in units of the cost
    moves: int = 40  # neighbouring sequences that are solved in one round

    # Elastic steps
    elastic_steps: int = 12  # in one run
    elastic_progress: float = 0.8  # a step that leaves more of the least violation so far has stalled
    elastic_stalls: int = 2  # in a row, which end a run that need not be thorough
    elastic_price: float = 1e3  # of violating an equation by one unit, in units of the cost: far above its multiplier
    settled: float = 1e-4  # a shorter one has come to a least violation

    # The Hessian
    near: float = 0.5  # after a shorter step, Newton's is tried
    near_with_pairs: float = 0.05
    penalties: tuple[float, ...] = (0.0, 1.0, 1e2, 1e4)  # for rho in H + rho J'J
    binding: float = 1e-7  # a smaller multiplier holds nothing
    stiffest: float = 1e8  # a larger curvature comes from a singular point nearby

    # Saddles
    strictest: float = 1e8  # rho in the test for one
    flattest: float = 1e-6  # of the largest curvature: a negative one that is smaller counts as zero
    inverse_iterations: int = 12
    escapes: int = 3  # from one saddle after another
    escape: float = 0.3  # the length of the step off a saddle

    # Step control
    radius: float = 2.0  # the longest step at first
    contraction: float = 0.5  # of the shortest step so far: a shorter one is on its way to converge
    least_radius: float = 0.25
    growth: float = 2.0  # of that bound after a good step
    patience: int = 4  # steps that may fail to lower the merit
    exactness: float = 1.5  # the price of a violation in the merit, in multipliers
    least_price: float = 1e-2
    noise: float = 1e-12  # of the cost
    backtracking: float = 3.0
    halvings: int = 10
    first_damping: float = 0.03  # in units of the cost, for a step of one unit
    least_damping: float = 1e-2
    release: float = 4.0  # the factor by which damping rises or falls


TUNING = Tuning()
