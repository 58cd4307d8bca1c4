"""What `auto` picks: the scheme, the estimator, the coarsest grid and the random numbers.

Each scheme and estimator says whether it is sound (`objection`) and whether it is worth taking
(`drawback`). The pairs that are left are ranked by their theory's rates.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis
from mlmc_cli.hierarchies.sde.analysis.first_step import given_steps, needed_step, needed_steps
from mlmc_cli.hierarchies.sde.bumps import Bump, Derivative
from mlmc_cli.hierarchies.sde.method import Method
from mlmc_cli.hierarchies.stated import Reasons
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.methods.estimator import BY_NAME_ONLY, Estimator
from mlmc_cli.methods.estimators.events import Events
from mlmc_cli.methods.estimators.plain import Plain
from mlmc_cli.methods.scheme import Accuracy, Scheme
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.payoffs.stationary import LATE
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.recasting import with_a_wall_at_zero, with_jumps_at_the_start
from mlmc_cli.problems.registry import E, Entry
from mlmc_cli.problems.shapes import Stopped

_MOST_UNROLLED = 16_384  # components times refinement, in one kernel
_NAMED = "The spec names it."
_ONE_PATH = "A statistic needs samples that are what one path pays."
_SUITED = "It is a shortcut that suits this problem."
_FOR_ANSWERS = "Shortcuts are weighed only in estimate, sweep and greeks, with the method at auto."


def choose(analysis: Analysis, spec: Statement, shortcuts: bool) -> Method:
    """The best sound method that agrees with the spec.

    Without `shortcuts`, only the theory's rates decide, among the methods of the three papers.
    """
    recast = _recast_for(spec, analysis, shortcuts)
    if recast:
        analysis = Analysis(recast(analysis.problem) or analysis.problem)
    derivative = Derivative(spec, analysis.problem, recast) if spec.derivative else None
    return Choice(analysis, spec, derivative, shortcuts).method()


class _Rank(NamedTuple):
    """The lowest wins, and the first field in which two methods differ decides."""

    biased: bool
    is_wasted: bool = False
    by_name_only: bool = False
    power_of_eps: float = 0.0
    has_logarithm: bool = False
    minus_alpha: float = 0.0
    estimator_preference: int = 0
    is_loose: bool = False
    scheme_preference: int = 0


# For each field of a rank, why a method loses by it.
_LOSES_BY = (
    "That would leave a bias.",
    "Rough coefficients would gain nothing from that one's higher order.",
    "That is a plugin's, which is taken by name only.",
    "With that, the work would grow faster as eps falls.",
    "With that, the work would have a logarithmic factor.",
    "With that, the bias would fall more slowly.",
    "That has no better rates, and is less simple.",
    "With that, fine and coarse paths would differ more.",
    "That has no better rates, and is less simple.",
)


class Choice:
    """One choice of method, which notes its reason for each scheme and estimator."""

    def __init__(
        self, analysis: Analysis, spec: Statement, derivative: Derivative | None, shortcuts: bool
    ) -> None:
        self._analysis = analysis
        self._problem = analysis.problem
        self._spec = spec
        self._derivative = derivative
        self._shortcuts = shortcuts
        self._why_not: dict[str, str] = {}
        self._why = {"scheme": "", "estimator": ""}

    def method(self) -> Method:
        schemes = self._schemes()
        named = self._named_estimator()
        estimators = [named] if named else self._sifted(_all_estimators(), self._averaging)
        methods = [
            _on_first_grid(self._analysis, self._spec, scheme, estimator)
            for estimator in estimators
            for scheme in schemes
            if not self._passed_over(estimator, estimator.objection(self._problem, scheme))
        ]
        if not methods:
            raise self._refusal(schemes[0], estimators[0])
        if not named:
            methods = self._worthwhile(methods)
        ranks = {method: self._rank(method) for method in map(self._with_derivative, methods)}
        best = min(ranks, key=ranks.__getitem__)
        sobol = _takes_sobol(best, self._spec.sampling, self._shortcuts)
        reasons = self._reasons(best, ranks)
        return replace(best, sobol=sobol, reasons=reasons, with_shortcuts=self._shortcuts)

    def _passed_over(self, entry: Entry, reason: str | None) -> bool:
        if reason:
            cause, *_ = reason.partition(". ")  # a remedy is for one who named it
            self._why_not[_title(entry)] = cause.removesuffix(".") + "."
        return bool(reason)

    def _sifted(self, entries: Iterable[E], against: Callable[[E], str | None]) -> list[E]:
        return [each for each in entries if not self._passed_over(each, against(each))]

    def _unsound(self, scheme: Scheme) -> str | None:
        if self._problem.functional.whole and scheme.antithetic:
            return "A statistic needs single paths, and not the mean of a path and its twin."
        return scheme.objection(self._problem.sde)

    def _averaging(self, estimator: Estimator) -> str | None:
        if self._problem.functional.whole and not estimator.pays_outcomes:
            return _ONE_PATH
        return None

    def _schemes(self) -> list[Scheme]:
        """The spec's own, or else the first shortcut that suits, or else all others."""
        problem, spec = self._problem, self._spec
        if spec.scheme:
            if objection := spec.scheme.objection(problem.sde):
                raise SpecError(objection, "scheme")
            reason = self._unsound(spec.scheme)
            self._why["scheme"] = (
                f"It stands in for {spec.scheme.name}. {reason}" if reason else _NAMED
            )
            return [Euler() if reason else spec.scheme]
        sound = self._sifted(_all_schemes(), self._unsound)
        is_free = not spec.estimator or spec.estimator.shortcut or bool(problem.sde.jumps)
        may_cut = self._shortcuts and is_free and problem.known_value is None
        for scheme in sorted((s for s in sound if s.shortcut), key=lambda s: s.preference):
            drawback = scheme.drawback(problem, self._analysis) if may_cut else _FOR_ANSWERS
            if not self._passed_over(scheme, drawback):
                is_exact = scheme.is_exact(problem.sde)
                self._why["scheme"] = "Its steps are exact here." if is_exact else _SUITED
                for other in sound:
                    self._why_not.setdefault(
                        _title(other), f"The shortcut {scheme.name} comes first."
                    )
                return [scheme]
        return [scheme for scheme in sound if not scheme.shortcut]

    def _named_estimator(self) -> Estimator | None:
        """The spec's own, unless jumps or statistics call for another. None is `auto`."""
        problem, named = self._problem, self._spec.estimator
        functional = problem.functional
        found, reason = named, _NAMED
        if named and not named.built_in() and not named.pays_outcomes:
            pass  # a plugin's never gives way, and is refused where it is unsound
        elif problem.sde.jumps:
            if named and named.built_in() and not named.takes_jumps:
                found, reason = Events(), f"It stands in for {named.name}, which knows no jumps."
        elif functional.whole and not (named and named.pays_outcomes):
            found = Plain(boundary_shift=True) if functional.stopping else None
            reason = _ONE_PATH
        self._why["estimator"] = reason if found else ""
        return found

    def _worthwhile(self, methods: list[Method]) -> list[Method]:
        """The shortcuts that suit, or else the others."""
        may_cut = self._spec.sampling == "sobol" or (
            self._shortcuts and not self._spec.scheme and not self._analysis.roughness
        )
        barred = (
            "Rough coefficients rule its shortcut out."
            if self._shortcuts and not self._spec.scheme
            else _FOR_ANSWERS
        )

        def is_worthwhile(method: Method) -> bool:
            estimator = method.estimator
            is_barred = estimator.shortcut and not may_cut
            return not self._passed_over(
                estimator, barred if is_barred else estimator.drawback(method.setup)
            )

        worthwhile = list(filter(is_worthwhile, methods))
        if shortcuts := [method for method in worthwhile if method.estimator.shortcut]:
            self._why["estimator"] = _SUITED
            for other in worthwhile:
                self._passed_over(
                    other.estimator, f"The shortcut {shortcuts[0].estimator.name} comes first."
                )
        return shortcuts or worthwhile or methods

    def _with_derivative(self, method: Method) -> Method:
        if not self._derivative:
            return method
        estimator = method.estimator.for_derivative(method.setup)
        bump = Bump(self._spec.bump)
        return replace(method, estimator=estimator, derivative=self._derivative, bump=bump)

    def _rank(self, method: Method) -> _Rank:
        sde, scheme = self._problem.sde, method.setup.scheme
        preference = method.estimator.preference
        # The bump of a difference shrinks with the root of eps.
        for_bump = 0.5 if method.derivative and not method.pathwise else 0.0
        rank = _Rank(
            biased=not method.is_exact_for(method.setup),
            power_of_eps=for_bump,
            estimator_preference=preference,
            scheme_preference=scheme.preference,
        )
        if not rank.biased or sde.deterministic:
            return rank
        roughness = self._analysis.roughness if self._shortcuts else sde.roughness
        rates = method.rates_with(roughness)
        power, logarithms = rates.complexity
        return rank._replace(
            is_wasted=bool(roughness and roughness.most_beta <= 1 and scheme.preference),
            by_name_only=preference == BY_NAME_ONLY,
            power_of_eps=power + for_bump,
            has_logarithm=logarithms > 0,
            minus_alpha=-rates.alpha,
            # Jumps may cap the rates of all schemes alike. The closer paths still differ less.
            is_loose=bool(sde.jumps) and method.setup.accuracy is not Accuracy.FIRST,
        )

    def _reasons(self, best: Method, ranks: Mapping[Method, _Rank]) -> Reasons:
        runners_up: dict[str, str] = {}
        for method in sorted(ranks, key=ranks.__getitem__, reverse=True):  # each one's best is last
            fields = zip(_LOSES_BY, ranks[method], ranks[best], strict=True)
            reason = str(
                next((why for why, own, least in fields if own != least), "That is no better.")
            )
            for entry, winner in zip(_entries(method), _entries(best), strict=True):
                if entry.name != winner.name:
                    self._passed_over(entry, reason)
                    runners_up[entry.registry.kind] = f"It ranks above {entry.name}. {reason}"
        for named in Scheme.registry.entries.values():
            if named.by_name_only and not self._spec.scheme:
                self._why_not[f"scheme {named.name}"] = "It is taken by name only."
        for scheme in _all_schemes():
            if _title(scheme) not in self._why_not and not self._spec.scheme:
                self._passed_over(scheme, best.estimator.objection(self._problem, scheme))
        chosen = []
        for entry in _entries(best):
            kind = entry.registry.kind
            self._why_not.pop(_title(entry), None)
            why = self._why[kind] or runners_up.get(kind, "No other one applies.")
            chosen.append(f"{_title(entry)}: {why}")
        return Reasons(chosen, [f"{name}: {why}" for name, why in sorted(self._why_not.items())])

    def _refusal(self, scheme: Scheme, estimator: Estimator) -> SpecError:
        problem = self._problem
        estimators = [each for each in _all_estimators() if not self._averaging(each)]
        usable = (each.name for each in estimators if not each.objection(problem, scheme))
        if others := [name for name in usable if name != estimator.name]:
            reason = estimator.objection(problem, scheme)
            return SpecError(f"{reason} Use the estimator {' or '.join(others)}.", "estimator")
        schemes = [s for s in _all_schemes() if not s.shortcut and not self._unsound(s)]
        sound = [s.name for s in schemes if any(not e.objection(problem, s) for e in estimators)]
        fitting = [each for each in estimators if each.serves(problem)]
        fitting.sort(key=lambda each: each.takes_jumps != bool(problem.sde.jumps))
        reason = fitting[0].objection(problem, scheme)
        return SpecError(f"{reason} Use the scheme {' or '.join(sound)}.", "scheme")


def _entries(method: Method) -> tuple[Entry, Entry]:
    return method.setup.scheme, method.estimator


def _title(entry: Entry) -> str:
    return f"{entry.registry.kind} {entry.name}"


def _all_schemes() -> list[Scheme]:
    """Those that `auto` may take."""
    return [kind() for kind in Scheme.registry.entries.values() if not kind.by_name_only]


def _all_estimators() -> list[Estimator]:
    """Those that need no entry of the spec."""
    kinds = Estimator.registry.entries.values()
    return [
        kind() for kind in kinds if not any(f.is_required() for f in kind.model_fields.values())
    ]


def _takes_sobol(method: Method, sampling: str, shortcuts: bool) -> bool:
    problem = method.setup.problem
    if problem.known_value is not None or (
        problem.sde.deterministic and not problem.sde.random_start
    ):
        return False
    fixed = method.estimator.has_fixed_plan(method.setup)
    if not fixed and sampling == "sobol":
        raise SpecError(
            "Sobol points need paths of one length, and these differ in length. Use "
            "sampling: random.",
            "sampling",
        )
    suited = fixed and method.estimator.built_in()
    suited = suited and (method.exact or method.setup.scheme.gains_by_points(method.setup))
    return sampling == "sobol" or (sampling == "auto" and shortcuts and suited)


def _recast_for(
    spec: Statement, analysis: Analysis, shortcuts: bool
) -> Callable[[Problem], Problem | None] | None:
    """What turns the problem into a cheaper one with the same value, if the spec allows that.

    An estimator that the spec names decides, so that a resolved spec gives the same samples again.
    """
    problem, named = analysis.problem, spec.estimator
    if with_jumps_at_the_start(problem) and (
        not named.takes_jumps if named else shortcuts or _needs_fixed_steps(spec)
    ):
        return with_jumps_at_the_start
    stops = (
        Stopped in named.handles if named else shortcuts and not spec.scheme and not spec.derivative
    )
    if stops and spec.sampling != "sobol" and with_a_wall_at_zero(problem) and analysis.roughness:
        return with_a_wall_at_zero
    return None


def _needs_fixed_steps(spec: Statement) -> bool:
    return spec.sampling == "sobol" or bool(spec.scheme and not spec.scheme.has_brownian_path)


def _on_first_grid(
    analysis: Analysis, spec: Statement, scheme: Scheme, estimator: Estimator
) -> Method:
    problem, h0 = analysis.problem, spec.levels.h0
    refinement = spec.levels.refinement or estimator.refinement(problem)
    if refinement * len(problem.sde.state) > _MOST_UNROLLED:
        message = f"Refinement times dimension is over the limit of {_MOST_UNROLLED:,}."
        raise SpecError(message, "levels.refinement")
    setup = Setup(problem, scheme, 1, refinement, follows_dates=True)
    method = Method(setup, estimator, analysis)
    if problem.horizon == math.inf:
        rate = analysis.reaction_rate
        span = h0 or estimator.endless_step(needed_step(problem, rate), rate)
        return replace(method, setup=replace(setup, span=span))
    watching = setup.functional.watching
    if h0:
        steps = given_steps(h0, problem.horizon)
    elif method.is_exact_for(setup) and (setup.scheme.shortcut or problem.sde.jumps):
        steps = 1
    else:
        rate = analysis.reaction_rate
        if not problem.functional.stopping and (
            not setup.scheme.has_brownian_path or not (watching and watching.watches)
        ):
            rate = setup.scheme.reaction_rate(problem.sde, rate)
        steps = estimator.first_steps(problem, needed_steps(problem, rate))
        if spec.payoff.finds_its_horizon:  # early and late times must follow equally long steps
            steps = max(steps, 2 * LATE)
    if watching:
        steps *= 2 ** math.ceil(math.log2(max(problem.horizon / steps / watching.longest_step, 1)))
    return replace(method, setup=replace(setup, first_steps=steps))
