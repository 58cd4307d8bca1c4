"""The keys that other tools and textbooks use, and where each belongs here."""

import re
from collections.abc import Iterator, Sequence

from mlmc_cli.expressions.hints import REFRACTORY
from mlmc_cli.problems.fields import squashed
from mlmc_cli.spec.nodes import Node

_START = "The start is sde.x0, and sde.s0 for heston. A custom model has it in sde.state"
_JUMPS = (
    "The models merton and bates take jump_rate, jump_mean and jump_sd. Within any other model, "
    "write "
    "jumps: [{rate: 2, update: {x: x + normal(0, 0.1)}}]"
)
_STATISTICS = (
    "At the top level, write statistics: [mean, variance, sd, quantile(0.99), shortfall(0.99)]"
)
_PLACES = {
    "t maturity expiry expiration time t_end t_max tmax t_final tspan duration": (
        "The final time is horizon, at the top level, as in horizon: 2"
    ),
    "s0 s_0 spot x0 x_0 y0 u0 start initial initial_value init s": _START,
    "r rate interest_rate risk_free_rate risk_free": (
        "A rate has two places: sde.mu for the growth, and payoff.discount_rate. Give both"
    ),
    "q dividend dividend_yield": (
        "Take a dividend yield from the growth, as in mu: 0.05 - 0.02 in sde"
    ),
    "k strike strike_price": (
        "The strike is payoff.strike, in a payoff of type vanilla, asian, lookback or barrier"
    ),
    "vol volatility σ sigma": (
        "The volatility is sde.sigma. For heston it is the root of sde.v0, and a custom model "
        "has sde.diffusion"
    ),
    "μ mu drift": "The drift is sde.mu. For an expression, use model: custom with sde.drift",
    "rho ρ corr correlation": "The correlation is sde.correlation, and sde.rho for heston",
    "eps epsilon ε tol tolerance accuracy rmse atol abstol required_tolerance": (
        "The accuracy is estimate.eps, as in estimate: {eps: 1e-3}"
    ),
    "rtol reltol": "Write estimate: {rtol: 0.01}",
    "steps n_steps num_steps time_steps dt step step_size h adaptive "
    "time_steps_per_year steps_per_year": (
        "The steps are chosen to meet estimate.eps, so remove it. The coarsest step is levels.h0"
    ),
    "n_paths num_paths samples n_samples n trajectories n_sims simulations "
    "required_samples max_samples num_samples": (
        "The number of paths is chosen to meet estimate.eps, so remove it. To fix the work, use "
        "estimate.budget"
    ),
    "model process equation dynamics": (
        "The model is sde.model, as in sde: {model: gbm, x0: 100, sigma: 0.2}"
    ),
    "discount discount_rate": "Discounting is payoff.discount_rate",
    "option_type call_put cp right": "Write side: call or side: put in the payoff",
    "fixings n_fixings fixing_dates fixing_times observations n_observations monitoring n_dates "
    "observation_dates monitoring_dates frequency": (
        "Write dates in the payoff: a count, as in dates: 12, or a list of times"
    ),
    "average_type averaging": "Write average: arithmetic or average: geometric in the payoff",
    "exercise american bermudan early_exercise exercise_dates exercise_times exercise_style": (
        "Write exercise: american, a count or a list of times in a payoff of type vanilla, "
        "european or path. For an average or a barrier, use path with a memory"
    ),
    "rights swing n_rights num_rights exercise_rights max_exercises": (
        "Several rights to exercise, as in a swing option, are not supported"
    ),
    "solve solve_for calibrate calibration optimize optimise minimize implied vary": (
        "Write a section such as fit: {vary: [sde.sigma], target: 10.45}, and run mlmc fit"
    ),
    "jump jumps jump_intensity intensity poisson jump_size jump_rate jump_vol jump_std jump_mu "
    "jump_sigma mean_jump_size jump_volatility lambda lam": _JUMPS,
    "reactions reaction propensity propensities stoichiometry rates": (
        "A custom model takes them, as in state: {A: 10, B: 0}, reactions: {2 A -> B: 0.1}"
    ),
    "callback callbacks event events reset refractory affect condition": (
        "For a reset or another event, give the model jumps: [{when: v > 1, update: {v: 0}}], or "
        "at: "
        "[0.5] for fixed times. To stop paths, use a payoff with a domain, such as exit_time"
    ),
    "dividends tstops": "Write them in the model, as in jumps: [{at: [0.5], update: {x: x - 2}}]",
    "quantile quantiles percentile percentiles variance var std sd moments confidence "
    "confidence_level stats statistic statistics cvar output outputs summary": _STATISTICS,
    "table tables data csv curve term_structure yield_curve vol_surface surface interp": (
        "Write tables: {vol: {file: vol.csv}} at the top level, and then call it, as in vol(t)"
    ),
    "delay delays lag lags history constant_lags": "Delays are not supported",
    "hurst hurst_exponent fractional rough roughness": (
        "Fractional noise and rough volatility are not supported"
    ),
    "burn_in burnin warmup transient discard": (
        "For a long-run mean, use type: stationary, which finds the length of the run itself"
    ),
    "importance_sampling tilt tilting girsanov shift": (
        "That is done by itself. See importance: auto"
    ),
    "species": "Give each its count in a custom model's state, as in state: {A: 10, B: 0}",
    "threshold level bounds boundaries lower upper": (
        "A stopping level goes in a condition, as in domain: -1 < x < 1. An option's is barrier"
    ),
    "option contract instrument product observable functional": (
        "What is averaged is payoff, as in payoff: {type: european, value: x}"
    ),
    "function expression expr formula": "Write payoff: {type: european, value: x^2}, or the like",
    "barrier_type direction knock": "Write kind: down-and-out, or another kind, in the payoff",
    "definitions functions let where macros helpers aux auxiliary expressions derived": (
        "Write define at the top level, as in define: {spread: x1 - x2, f(u): exp(-u)}"
    ),
    "boundary bc boundary_conditions periodic": (
        "For an array's ends, a custom model takes ends: {u: wrap}, or nearest, or a value"
    ),
    "params constants p": "Named numbers go in parameters",
    "f": "The drift is sde.drift",
    "noise g noise_rate_prototype": "The noise's coefficient is sde.diffusion",
    "solver method alg": "The time stepping is scheme. It may be left out",
    "antithetic antithetic_variate control_variate brownian_bridge variance_reduction": (
        "The tool picks its own ways to cut the variance, so remove it"
    ),
    "saveat t_eval grid times ts output_times": (
        "Write them in the payoff, as in {type: european, value: x, times: [0.5, 1]}"
    ),
    "day_count day_counter calendar valuation_date evaluation_date": (
        "Times are plain numbers from 0, such as years. A table of dates takes origin: 2027-01-01"
    ),
    "stop": "To stop paths, use a payoff with a domain, such as exit_time",
    "rng random_seed random_state": "Write seed at the top level, as in seed: 1",
    "vol_of_vol volvol": "For heston, the volatility of the variance is sde.xi",
    "lmin lmax min_level max_level levels_min levels_max": (
        "The range of levels is levels: {min: 2, max: 10}"
    ),
    "n0 n_init warmup_samples pilot": "The first samples are chosen by their cost, so remove it",
    "record monitor monitors state_monitor save_idxs observables": (
        "Name what to record in the payoff, as in {type: european, value: {a: x, b: x^2}, times: "
        "10}"
    ),
    "dim d n_assets": "The number of components is sde.dimension",
}
_CHOICES = {
    **dict.fromkeys(("lowdiscrepancy", "qmc", "quasi", "quasirandom", "halton"), "sobol"),
    **dict.fromkeys(("step", "constant", "flat", "zero", "ffill", "piecewiseconstant"), "previous"),
    **dict.fromkeys(("spline", "cubicspline", "pchip", "bicubic"), "cubic"),
    **dict.fromkeys(("bilinear", "linearinterpolation"), "linear"),
    **dict.fromkeys(("forwardflat", "constantinterpolation"), "previous"),
    **dict.fromkeys(("zeros", "zerorate", "zerocurve", "spotrates", "yields"), "zero_rates"),
    **dict.fromkeys(("df", "dfs", "discount", "discounts", "discountfactor"), "discount_factors"),
    **dict.fromkeys(("pseudorandom", "pseudo", "mc"), "random"),
}
_DATE = re.compile(r"(19|20)\d\d([-/])\d\d?\2\d\d?|\d\d?([-/])\d\d?\3(19|20)\d\d")
_HINTS = {squashed(word): f"{hint}." for words, hint in _PLACES.items() for word in words.split()}
_TELLING = (
    *("jump", "quantile", "percentile", "callback", "reaction", "delay"),
    *("curve", "surface", "grid", "record", "monitor", "shift"),
)
_OF_REVERSION = "a", "b", "k", "mu", "mean", "speed", "level", "alpha", "lambda", "tau"
_FOR_CUSTOM = "x0", "y0", "u0", "s0", "params", "noise", "f", "g", "t", "dt", "jump", "jumps"


_FOR_ANY_MODEL = (
    *("record", "monitor", "species", "boundary", "bc", "boundary_conditions", "periodic"),
    *("definitions", "functions", "expressions"),
    *("reactions", "rates", "callback", "callbacks", "event", "events", "reset", "refractory"),
    *("intensity", "statistics", "hurst", "fractional"),
    *("delay", "delays", "lags", "poisson", "jump_rate", "jump_size", "dividends", "tables"),
)
_IN_A_JUMP = {
    squashed(word): f"Write {ours}."
    for words, ours in {
        "intensity lambda propensity": "rate",
        "time times dates tstops": "at",
        "every period interval dt frequency": "at: n, for n evenly spaced times up to the horizon",
        "condition threshold if": "when",
        "probability prob chance": "it into the rate, or (uniform(0, 1) < p) into the update",
        "terminal terminate stop": "a payoff with a domain, such as exit_time, to stop paths",
        "for_each foreach each index indices over i range": "for: 1..N, with the index i",
        "size affect reset effect change": "update, with each component's new value",
    }.items()
    for word in words.split()
}
_IN_A_TABLE = {
    squashed(word): f"Write {ours}."
    for words, ours in {
        "x xp times t knots tenors dates": "points, or for a file columns: [first, second]",
        "y fp rates data": "values, or for a file columns: [first, second]",
        "extrapolate extrapolation fill_value bounds_error left right": (
            "nothing for it: beyond its ends, a table keeps the value of the nearest end"
        ),
        "period periodic": "that into the call, as in f(t - 2*floor(t/2)) for a period of 2",
        "scale": "that into the expression, as in f(t)/100",
        "compounding": (
            "continuously compounded rates, with holds: zero_rates, or else discount factors"
        ),
        "day_count units": "unit: years, which have 365 days, or unit: days",
        "type contains quantity curve curve_type rate_type": (
            "holds: zero_rates or holds: discount_factors"
        ),
        "as_of asof date valuation_date reference_date start_date today": "origin: 2027-01-01",
        "thousands locale": "decimal: comma or decimal: point",
        "dt step spacing start": "points, with the time of each value",
        "path csv filename": "file",
        "kind method interp": "interpolation",
        "usecols": "columns",
        "sep delimiter header skiprows": "nothing for it: that is found from the file",
    }.items()
    for word in words.split()
}


def key_hint(path: Sequence[str], selected: str) -> str | None:
    """`selected` is the section's model or type."""
    if (selected, path[-1]) == ("european", "strike"):
        return (
            "A european payoff takes a value. For a call or put with a strike, write type: vanilla."
        )
    if selected == "european" and path[-1] in ("t", "at", "dates", "time"):
        return _HINTS["times"]
    if path[0] == "payoff" and path[-1] in ("option", "put", "call"):
        return _HINTS["optiontype"]
    if (selected, path[-1]) == ("digital", "strike"):
        return "A digital takes its condition, as in set: x > 100."
    if (selected, path[-1]) == ("heston", "sigma"):
        return "For heston, the volatility of the variance is xi, and the starting variance v0."
    if selected in ("cir", "ornstein_uhlenbeck") and path[-1] in _OF_REVERSION:
        return "The speed of reversion is kappa, and the long-run mean is theta."
    if path[0] == "sde" and len(path) == 2 and path[1] in ("times", "dates", "knots"):
        return _HINTS["table"]
    if "jumps" in path[:-1]:
        if squashed(path[-1]) in ("refractory", "deadtime"):
            return f"{REFRACTORY}."
        if squashed(path[-1]) in ("delay", "lag"):
            return _HINTS["delay"]
        return _IN_A_JUMP.get(squashed(path[-1]))
    if selected == "custom" and len(path) == 2 and path[-1].startswith("on_"):
        return _HINTS["reset"]
    if path[0] in ("tables", "sampler") and len(path) > 1:
        return _IN_A_TABLE.get(squashed(path[-1])) if path[0] == "tables" else None
    if selected in ("merton", "bates") and path[-1] in ("nu", "delta", "m", "mu_j", "sigma_j"):
        return f"{_JUMPS}."
    if selected == "custom" and path[-1] == "threshold":
        return _HINTS["reset"]
    of_features = squashed(path[-1]) in _HINTS and path[-1] in _FOR_ANY_MODEL
    if selected == "custom" and path[-1] not in _FOR_CUSTOM and not of_features:
        return (
            None
            if len(path[-1]) > 5
            else f"A number of your own goes in parameters: {{{path[-1]}: ...}}."
        )
    return _HINTS.get(squashed(path[-1])) or _hint_for_a_part(path[-1])


def _hint_for_a_part(key: str) -> str | None:
    """For a long name that holds a telling word, such as mean_log_jump."""
    return next((_HINTS[word] for word in _TELLING if word in squashed(key)), None)


def choice_hint(found: str, choices: Sequence[str]) -> str | None:
    if "previous" in choices and squashed(found) in ("next", "backwardflat", "bfill"):
        return "Write previous, and give each value at the point where it begins to hold."
    if "sobol" in choices and squashed(found).startswith("importance"):
        return _HINTS["importancesampling"]
    if "zero_rates" in choices and squashed(found).startswith("forward"):
        return "Forward rates need no holds. For flat ones, write interpolation: previous."
    ours = _CHOICES.get(squashed(found))
    return f"Write {ours}." if ours in choices else None


def calendar_dates(node: Node) -> Iterator[str]:
    """A warning for each. They run, because 2027-06-30 is also a difference."""
    if isinstance(node.value, str) and _DATE.fullmatch(node.value):
        yield (
            f"Warning: {node.origin}: {node.value} is read as arithmetic, not as a date. Write the "
            "time from now as a number, such as 0.5 for half a year. A table takes dates "
            "with an origin."
        )
    if "origin" in node.entries and node.entries.keys() & {"file", "points"}:
        return
    for child in node.value if isinstance(node.value, list) else node.entries.values():
        yield from calendar_dates(child)


TABLE = (
    "Write tables: {f: {points: [0, 1], values: [2, 3]}}, or tables: {f: {file: f.csv, columns: "
    "[first, second]}}, and then call it, as in f(t)."
)
SAMPLER = (
    "The function's own arguments go in options, as in options: {sigma: 0.2}. The rates are alpha "
    "and beta, and the factor between levels is refinement."
)
_JUMP = (
    "A jump is like {rate: 2, draws: {z: 'normal(0, 1)'}, update: {x: x + z}}. In place of rate, "
    "at: [0.5] gives times, and when: x > 1 a crossing in that direction."
)
_MODEL = (
    "A curve or a surface is a table: write tables: {f: {file: f.csv}} at the top level, and then "
    "f(t) in a coefficient. Events are jumps, as in jumps: "
    "[{when: x > 1, update: {x: 0}}, {rate: 2*x, update: {x: x - 1}}]."
)
_EUROPEAN = (
    "Several outputs and times are written {type: european, value: {a: x, b: x^2}, times: 10}."
)
_TOP = (
    "Measures of spread or risk are written statistics: [sd, quantile(0.99), shortfall(0.99)], "
    "and data is written tables: {f: {points: [0, 1], values: [2, 3]}}."
)


def example_for(path: Sequence[str], selected: str) -> str:
    """For the section in which the last key of `path` stands. `selected` is its model or type."""
    if len(path) == 1:
        return _TOP
    if "jumps" in path[:-1]:
        return _JUMP
    return (
        _EUROPEAN if selected == "european" else {"sde": _MODEL, "tables": TABLE}.get(path[0], "")
    )
