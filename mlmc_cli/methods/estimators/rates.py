"""The theory's rates, declared once for the driver, the tables and the choice of method.

Giles and Haji-Ali, Table 1 and Theorem 2.4; Giles, Debrabant and Rößler, Table 1; Giles and
Szpruch for the antithetic scheme; Giles and Bernal for stopped paths.
"""

from dataclasses import replace
from typing import NamedTuple

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.methods.observers.watching import Rule, rules_of
from mlmc_cli.methods.scheme import Accuracy
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.shapes import Functional, Smoothness


class DigitalRates(NamedTuple):
    """E[ΔP²] ~ h^beta_d, and E[E[ΔP | the path up to T − τ]²] ~ h^beta_c / τ^p."""

    beta_d: float
    beta_c: float
    p: float


DIGITAL = {
    Accuracy.HALF: DigitalRates(0.5, 1.0, 0.5),
    Accuracy.FIRST: DigitalRates(1.0, 2.0, 0.5),
    Accuracy.ANTITHETIC: DigitalRates(0.5, 2.0, 1.5),
}
SMOOTH = {Accuracy.HALF: 1.0, Accuracy.FIRST: 2.0, Accuracy.ANTITHETIC: 2.0}
KINKED = {Accuracy.HALF: 1.0, Accuracy.FIRST: 2.0, Accuracy.ANTITHETIC: 1.5}
# A jump that is integrated over one step, as for a bridged barrier or a conditional digital.
SMOOTHED_JUMP = {Accuracy.HALF: 0.5, Accuracy.FIRST: 1.5, Accuracy.ANTITHETIC: 0.5}


def jumps(functional: Functional) -> bool:
    return functional.smoothness is Smoothness.JUMPS


def terminal_rates(functional: Functional, accuracy: Accuracy) -> Rates:
    if jumps(functional):
        beta = DIGITAL[accuracy].beta_d
        return Rates(1.0, beta, kurtosis=beta)
    return Rates(1.0, (KINKED if functional.smoothness is Smoothness.KINKED else SMOOTH)[accuracy])


def watched_rates(setup: Setup, bridge: bool) -> Rates:
    """The worst of the payoff's own rates and those of its statistics."""
    functional, accuracy = setup.functional, setup.accuracy
    assert functional.watching
    if functional.watching.averaged_dates and not bridge:
        return Rates(1.0, 1.0)  # a straight line misses the noise around a date
    each = [_statistic_rates(rule, setup) for rule in rules_of(functional, bridge)]
    each = each or [
        Rates(1.0, (SMOOTH if functional.smoothness is Smoothness.SMOOTH else KINKED)[accuracy])
    ]
    alpha, worst = min(rates.alpha for rates in each), min(each, key=lambda rates: rates.beta)
    if not jumps(functional):
        return replace(worst, alpha=alpha)
    beta = min(worst.beta / 2, DIGITAL[accuracy].beta_d)
    return Rates(alpha, beta, kurtosis=beta)


def _statistic_rates(rule: Rule, setup: Setup) -> Rates:
    kind, accuracy = rule.watch.statistic.kind, setup.accuracy
    jumping = Smoothness.of(rule.watch.underlying) is Smoothness.JUMPS
    if kind == "average":
        # With exact steps, all that is left is the error of the trapezoid rule.
        exact = (
            setup.scheme.shortcut and setup.scheme.is_exact(setup.problem.sde) and rule.filled_in
        )
        smooth = (
            Smoothness.of(rule.watch.underlying) is Smoothness.SMOOTH
            and not setup.problem.time_jumps
        )
        return Rates(
            2.0 if exact and smooth and not jumps(setup.functional) else 1.0,
            min(KINKED[accuracy], 1.5 if jumping else 2.0),
        )
    # A bridge knows of no wall and no jump.
    alpha = 1.0 if rule.bridged and not jumping and not setup.problem.sde.walls else 0.5
    if kind == "extremum":
        return Rates(
            alpha, 0.5 if jumping else 2.0 if rule.filled_in and accuracy is Accuracy.FIRST else 1.0
        )
    return (
        Rates(alpha, SMOOTHED_JUMP[accuracy]) if rule.bridged else Rates(alpha, 0.5, kurtosis=0.5)
    )
