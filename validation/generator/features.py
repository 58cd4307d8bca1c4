"""The features that are drawn, and the rules for those that cannot go together.

A new feature joins with one entry in `AXES`, and with a rule if it excludes some others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from validation.generator import models, motion, notation, payoffs, questions
from validation.generator.draft import Draft


@dataclass(frozen=True)
class Feature:
    """A change to the draft, and its weight among the features of its axis."""

    add: Callable[[Draft], None] = lambda draft: None
    weight: float = 1


def _named(*functions: Callable[[Draft], None]) -> dict[str, Feature]:
    return {function.__name__: Feature(function) for function in functions}


# A problem takes one feature from each axis, and they are added in this order.
AXES: dict[str, dict[str, Feature]] = {
    "model": _named(
        models.gbm,
        models.basket,
        models.brownian,
        models.clark_cameron,
        models.ornstein_uhlenbeck,
        models.cir,
        models.heston,
        models.merton,
        models.bates,
        models.well,
        models.oscillator,
        models.logistic,
        models.pair,
        models.shots,
        models.births,
    ),
    "start": {"fixed": Feature(weight=2), "random": Feature(motion.random_start)},
    "walls": {"none": Feature(weight=4), **_named(motion.one_wall, motion.two_walls)},
    "jumps": {
        "none": Feature(weight=4),
        **_named(
            motion.constant_rate,
            motion.rate_in_state,
            motion.rate_in_time,
            motion.at_times,
            motion.at_zero,
            motion.at_payoff_dates,
            motion.reset,
            motion.flag,
            motion.ladder,
            motion.rate_and_at,
            motion.rate_and_when,
        ),
    },
    "table": {
        "none": Feature(weight=8),
        **{
            f"{entry}_{kind}": Feature(
                partial(motion.factor_table, entry=entry, interpolation=kind)
            )
            for entry in ("drift", "diffusion", "rate")
            for kind in ("linear", "previous")
        },
        "payoff_linear": Feature(partial(motion.payoff_table, interpolation="linear")),
        "payoff_previous": Feature(partial(motion.payoff_table, interpolation="previous")),
    },
    "notation": {
        "none": Feature(weight=5),
        **_named(notation.definitions, notation.vectors, notation.array, notation.reactions),
    },
    "payoff": {
        "european": Feature(payoffs.european, weight=3),
        "knock_out": Feature(partial(payoffs.barrier, effect="out")),
        "knock_in": Feature(partial(payoffs.barrier, effect="in")),
        **_named(
            payoffs.vanilla,
            payoffs.digital,
            payoffs.cdf,
            payoffs.asian,
            payoffs.geometric_asian,
            payoffs.dated_barrier,
            payoffs.lookback,
            payoffs.path_records,
            payoffs.path_memory,
            payoffs.exit_time,
            payoffs.exit_cdf,
            payoffs.feynman_kac,
            payoffs.endless_exit_time,
            payoffs.endless_feynman_kac,
            payoffs.stationary,
        ),
    },
    "discount": {
        "none": Feature(weight=2),
        "constant": Feature(questions.constant_discount),
        "in_time": Feature(questions.discount_in_time),
        "in_state": Feature(questions.discount_in_state),
        "market_curve": Feature(notation.market_curve),
    },
    "rows": {
        "one": Feature(weight=2),
        **_named(questions.times, questions.outputs, questions.times_and_outputs),
    },
    "statistic": {
        "mean": Feature(weight=6),
        **{
            name: Feature(partial(questions.statistic, choices=choices))
            for name, choices in {
                "sd": ("sd",),
                "variance": ("variance",),
                "low_quantile": ("quantile(0.04)", "quantile(0.17)"),
                "high_quantile": ("quantile(0.8)", "quantile(0.95)"),
                "shortfall": ("shortfall(0.75)", "shortfall(0.93)"),
            }.items()
        },
    },
    "derivative": {
        "none": Feature(weight=14),
        **{
            part: Feature(partial(questions.derivative, part=part))
            for part in (
                "start",
                "coefficient",
                "strike",
                "jump_size",
                "rate",
                "level",
                "table_point",
            )
        },
    },
    "sweep": {
        "none": Feature(weight=18),
        "one_key": Feature(partial(questions.sweep, keys=1), weight=2),
        "two_keys": Feature(partial(questions.sweep, keys=2)),
    },
}


@dataclass(frozen=True)
class Rule:
    """Forbids a problem whose feature on each of these axes is among the ones listed."""

    reason: str
    among: dict[str, frozenset[str]]

    def forbids(self, features: dict[str, str]) -> bool:
        """Tests a choice of features, which may leave some axes open."""
        return all(features.get(axis) in names for axis, names in self.among.items())


def _rule(reason: str, **among: str) -> Rule:
    """Reads lists of names. A list that starts with "not" stands for all the others."""
    sets = {}
    for axis, text in among.items():
        names = frozenset(text.removeprefix("not ").split())
        if not names <= AXES[axis].keys():
            raise ValueError(f"The axis {axis} lacks one of: {text}.")
        sets[axis] = frozenset(AXES[axis]) - names if text.startswith("not ") else names
    return Rule(reason, sets)


BUILT_IN = "not well oscillator logistic pair shots births"
NO_OWN_RATE = "not merton bates shots births"
NO_RATE = "not constant_rate rate_in_state rate_in_time rate_and_at rate_and_when"
RATE_TABLE = "rate_linear rate_previous"
QUANTILES = "low_quantile high_quantile"

RULES = [
    _rule("Only a custom model has a random start.", model=BUILT_IN, start="random"),
    _rule("Only a custom model has walls.", model=BUILT_IN, walls="not none"),
    _rule("A flag or a ladder needs a further component.", model=BUILT_IN, jumps="flag ladder"),
    _rule(
        "Units and species push a custom model's drift.",
        model="not well oscillator logistic pair shots",
        notation="array reactions",
    ),
    _rule("There is no drift.", model="clark_cameron births", table="drift_linear drift_previous"),
    _rule(
        "There is no entry for the noise.",
        model="clark_cameron births shots",
        table="diffusion_linear diffusion_previous",
    ),
    _rule("No rate is an expression.", model="not shots births", jumps=NO_RATE, table=RATE_TABLE),
    _rule("There is no rate.", model=NO_OWN_RATE, jumps=NO_RATE, derivative="rate"),
    _rule("There is no jump.", model="not merton bates", jumps="none", derivative="jump_size"),
    _rule("There is no level.", jumps="not reset flag ladder rate_and_when", derivative="level"),
    _rule("There is no table.", table="none", derivative="table_point"),
    _rule(
        "There is no strike.",
        payoff="cdf exit_time exit_cdf endless_exit_time",
        derivative="strike",
    ),
    _rule("A count moves in whole steps.", model="births", derivative="start jump_size level"),
    _rule(
        "A geometric average needs a positive price.",
        model="brownian clark_cameron ornstein_uhlenbeck well oscillator pair births",
        payoff="geometric_asian",
    ),
    _rule("Only `european` has times.", payoff="not european", rows="times times_and_outputs"),
    _rule(
        "The payoff has no named outputs.",
        payoff="not european path_records path_memory stationary",
        rows="outputs",
    ),
    _rule("A statistic needs one number per path.", payoff="cdf exit_cdf", statistic="not mean"),
    _rule("A chance has no discount of its own.", payoff="cdf exit_cdf", discount="in_state"),
    _rule("The low quantile of a digital is 0.", payoff="digital", statistic="low_quantile"),
    _rule(
        "The equation does not settle.",
        model="gbm basket brownian clark_cameron heston merton bates",
        payoff="stationary",
    ),
    _rule(
        "The long run has no dates, and flags and ladders only ever rise.",
        jumps="at_times at_zero at_payoff_dates rate_and_at flag ladder",
        payoff="stationary",
    ),
    _rule("The long run has no time of payment.", payoff="stationary", discount="not none"),
    _rule("The long run forgets the start.", payoff="stationary", derivative="start"),
    _rule(
        "The quantile lies on an atom, where it need have no derivative.",
        payoff="digital",
        statistic=QUANTILES,
        derivative="not none",
    ),
    _rule(
        "The quantile lies on an atom, where it need have no derivative.",
        model="births",
        statistic=QUANTILES,
        derivative="not none",
    ),
    _rule(
        "The quantile lies on an atom, where it need have no derivative.",
        table="payoff_previous",
        payoff="vanilla european stationary",
        statistic=QUANTILES,
        derivative="not none",
    ),
    _rule(
        "A small change takes no outcome across the strike, so the derivative is 0.",
        payoff="digital",
        model="births",
        derivative="strike",
    ),
    _rule(
        "A small change takes no outcome across the strike, so the derivative is 0.",
        payoff="digital cdf",
        table="payoff_previous",
        derivative="strike table_point",
    ),
    _rule(
        "The chance of a set of counts is a step function of the table.",
        payoff="digital cdf",
        model="births",
        table="payoff_linear",
        derivative="table_point",
    ),
    _rule(
        "Whether a count crosses an edge is a step function of the table.",
        payoff="knock_out knock_in dated_barrier exit_time exit_cdf feynman_kac "
        "endless_exit_time endless_feynman_kac",
        model="births",
        table="payoff_linear payoff_previous",
        derivative="table_point",
    ),
]


RULES_NAMING = {
    (axis, name): [rule for rule in RULES if name in rule.among.get(axis, ())]
    for axis, names in AXES.items()
    for name in names
}


def can_join(features: dict[str, str], axis: str, name: str) -> bool:
    """Tells whether a feature may join others that already go together."""
    joined = {**features, axis: name}
    return not any(rule.forbids(joined) for rule in RULES_NAMING[axis, name])


def is_possible(features: dict[str, str]) -> bool:
    """Tells whether no rule forbids these features."""
    return not any(rule.forbids(features) for rule in RULES)


def build(features: dict[str, str], seed: str, stretch: float = 1) -> Draft:
    """Writes a spec with these features. The seed decides its numbers."""
    draft = Draft(features, seed, stretch)
    for axis, choices in AXES.items():
        choices[features[axis]].add(draft)
    if not draft.spec["parameters"]:
        del draft.spec["parameters"]
    return draft
