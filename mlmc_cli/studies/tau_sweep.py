"""How much of a level's correction is decided by time T − τ."""

from mlmc_cli.errors import SpecError
from mlmc_cli.estimators.lookahead import lookahead_steps
from mlmc_cli.estimators.rates import DIGITAL, jumps
from mlmc_cli.problems.functionals import Terminal
from mlmc_cli.sampling.chunks import TAU_SWEEP, Chunk
from mlmc_cli.sampling.source import Source
from mlmc_cli.studies.convergence import default_samples
from mlmc_cli.studies.findings import Findings
from mlmc_cli.studies.fitting import fit_power

_DEFAULT_STEPS = 128


def planned_sweep(source: Source) -> Chunk:
    case, setup = source.case, source.case.method.setup
    if not isinstance(case.problem.functional, Terminal):
        raise SpecError(
            "A tau sweep needs a payoff on the final state: digital, vanilla or european. "
            "Use `mlmc convergence` for this one."
        )
    section = case.spec.tau_sweep
    level = section.level or next(n for n in range(1, 9) if setup.steps(n) >= _DEFAULT_STEPS)
    if not lookahead_steps(setup, level):
        raise SpecError(f"Level {level} has a single coarse step. Raise tau_sweep.level.")
    effort = source.effort(level, TAU_SWEEP)
    count = section.samples or default_samples(effort)
    remedy = "Lower tau_sweep.level or tau_sweep.samples."
    source.require(count * effort, f"The tau sweep on level {level}", remedy, level, TAU_SWEEP)
    source.progress.expect(count * effort)
    return Chunk(TAU_SWEEP, level, 0, count)


def tau_sweep(source: Source) -> Findings:
    setup, chunk = source.case.method.setup, planned_sweep(source)
    moments = source.draw([chunk])[0].moments["correction"]
    coarse_step = setup.h(chunk.level - 1)
    taus = [steps * coarse_step for steps in lookahead_steps(setup, chunk.level)]
    points = list(zip(taus, moments.mean, moments.mean_se, strict=True))

    # The power law holds for h ≪ τ ≪ T, so the ends are left out where enough remains.
    clear = [point for point in points if point[1] > 3 * point[2] > 0]
    inner = [p for p in clear if 7.5 * coarse_step < p[0] < setup.problem.horizon / 7.5]
    chosen = inner if len(inner) >= 3 else clear
    fit = fit_power(*zip(*chosen, strict=True)) if chosen else fit_power([], [], [])
    rows = [
        {
            **{"level": chunk.level, "tau": tau, "value": value, "value_se": error},
            **{"h": setup.h(chunk.level), "samples": chunk.end},
            **{"fitted": (tau, value, error) in chosen, "p": -fit.power, "p_se": fit.error},
            "p_theory": DIGITAL[setup.accuracy].p if jumps(setup.problem.functional) else None,
        }
        for tau, value, error in points
    ]
    hidden = len(points) - len(clear)
    warning = (
        f"{hidden} of {len(points)} values are within three standard errors of zero, and are left "
        "out of the fit. Raise tau_sweep.samples to measure them."
    )
    return Findings({"tau_sweep": rows}, [warning] if hidden else [])
