"""What the laws of a payoff's statistics allow: which can be bridged together, and exactly."""

from dataclasses import replace

import sympy

from mlmc_cli.engine.symbolic import TIME, ZERO, Absolute, Expr, Extremum, Log, Symbol, variables
from mlmc_cli.expressions.sets import is_affine
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes import Functional, Smoothness, Watch, Watched


def in_logarithms(functional: Functional, sde: Sde) -> Functional:
    """A lognormal price's extremes are those of its logarithm, which is a Brownian motion."""
    watching = functional.watching
    if not watching or functional.times:
        return functional
    watches, back = [], {}
    for watch in watching.watches:
        positive = (
            watch.underlying in sde.lognormal
            and sde.at_start(watch.underlying) > 0
            and not sde.random_start
        )
        if positive and (logged := watch.statistic.of_logarithm()):
            back[watch.summary] = logged[1](watch.summary)
            watch = Watch(watch.summary, Log(watch.underlying), logged[0])
        watches.append(watch)
    on_dates, each_step, named = (
        {memory: value.xreplace(back) for memory, value in updates.items()}
        for updates in (watching.on_dates, watching.each_step, watching.named)
    )
    needs = replace(
        watching, watches=tuple(watches), on_dates=on_dates, each_step=each_step, named=named
    )
    return Watched(
        value=ZERO if functional.outputs else functional.payout.xreplace(back),
        outputs={name: value.xreplace(back) for name, value in functional.outputs.items()},
        needs=needs,
        stand_in=functional.stand_in,
        jump=functional.jump,
        whole=functional.whole,
    )


def are_separate(functional: Functional) -> bool:
    """Whether each term of the payoff has one statistic, so that no joint law matters."""
    assert functional.watching
    summaries = {watch.summary for watch in functional.watching.watches}

    def separate(node: Expr) -> bool:
        parts = [part for part in node.args if part.has(*summaries)]
        if len(node.free_symbols & summaries) < 2:
            return True
        return bool(node.is_Add or (node.is_Mul and len(parts) == 1)) and all(map(separate, parts))

    remembered = any(each.has(*summaries) for each in functional.watching.on_dates.values())
    return len(summaries) < 2 or (
        not remembered and not functional.whole and all(map(separate, functional.payouts))
    )


def _is_brownian(underlying: Expr, sde: Sde) -> bool:
    logs = {Log(x): sympy.Symbol(f"log_{x}") for x in sde.lognormal}
    plain, clock = underlying.xreplace(logs), sympy.Symbol("clock")
    steady = (
        x not in sde.rows or not any(map(variables, [sde.drifts[x], *sde.rows[x].values()]))
        for x in variables(plain)
    )
    return is_affine(plain.xreplace({TIME: clock})) and all(steady)


def _follows_from_the_ends(x: Symbol, sde: Sde) -> bool:
    """Whether a step of the component is a function of the Brownian increments alone."""
    return x in sde.lognormal or _is_brownian(x, sde) or not any(map(sde.rows.get, sde.upstream(x)))


def bridges_exactly(functional: Functional, sde: Sde) -> bool:
    """Whether exact steps of any length leave the payoff without bias."""
    watching = functional.watching
    if not watching:
        return not functional.stopping
    exact = all(w.statistic.exact and _is_brownian(w.underlying, sde) for w in watching.watches)
    # A bridge is drawn apart from what the noise did to other components within the step.
    read = [*functional.payouts, *watching.on_dates.values()] if watching.watches else []
    components = set().union(*map(variables, read)) & set(sde.state)
    return (
        exact
        and all(_follows_from_the_ends(x, sde) for x in components)
        and are_separate(functional)
        and not watching.each_step
        and not watching.averaged_dates
    )


def sample_smoothness(functional: Functional, sde: Sde, bridge: bool) -> Smoothness:
    """Of a payoff on one path, without any smoothing but a bridge's."""
    found = [Smoothness.JUMPS if functional.stopping else functional.smoothness]
    for _, underlying, statistic in functional.watching.watches if functional.watching else ():
        found.append(Smoothness.of(underlying) if statistic.exact else Smoothness.JUMPS)
        if statistic.kind != "average":
            spread = sde.at_start(sde.variance_of(underlying)) if bridge else 0
            found.append(
                Smoothness.KINKED if spread or statistic.kind == "extremum" else Smoothness.JUMPS
            )
        if bridge and underlying.has(Extremum, Absolute):
            found.append(Smoothness.JUMPS)  # the bridge's variance jumps at the kink
    return min(found)
