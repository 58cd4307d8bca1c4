"""The keys that other tools and textbooks use, and where each belongs here."""

from collections.abc import Sequence

from mlmc_cli.problems.fields import squashed

_START = "The start is sde.x0, and sde.s0 for heston. A custom model has it in sde.state"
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
    "eps epsilon ε tol tolerance accuracy rmse atol abstol": (
        "The accuracy is estimate.eps, as in estimate: {eps: 1e-3}"
    ),
    "rtol reltol": "Write estimate: {rtol: 0.01}",
    "steps n_steps nsteps num_steps time_steps timesteps dt step step_size h": (
        "The steps are chosen to meet estimate.eps, so remove it. The coarsest step is levels.h0"
    ),
    "n_paths npaths num_paths samples n_samples n trajectories n_sims simulations": (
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
    "exercise american early_exercise": "Every payoff is European: there is no early exercise",
    "jump jumps jump_intensity intensity": "Models have no jumps",
    "threshold level bounds boundaries lower upper": (
        "A stopping level goes in a condition, as in domain: -1 < x < 1. An option's is barrier"
    ),
    "option contract instrument product observable functional": (
        "What is averaged is payoff, as in payoff: {type: european, value: x}"
    ),
    "function expression expr formula": "Write payoff: {type: european, value: x^2}, or the like",
    "barrier_type direction knock": "Write kind: down-and-out, or another kind, in the payoff",
    "params constants": "Named numbers go in parameters",
    "noise g": "The noise's coefficient is sde.diffusion",
    "solver method alg": "The time stepping is scheme. It may be left out",
    "vol_of_vol volvol": "For heston, the volatility of the variance is sde.xi",
    "dim d n_assets": "The number of components is sde.dimension",
}
_HINTS = {squashed(word): f"{hint}." for words, hint in _PLACES.items() for word in words.split()}
_FOR_CUSTOM = "x0", "y0", "u0", "s0", "params", "noise", "g", "t", "dt", "jump", "jumps"


def key_hint(path: Sequence[str], selected: str) -> str | None:
    """`selected` is the section's model or type."""
    if (selected, path[-1]) == ("european", "strike"):
        return (
            "A european payoff takes a value. For a call or put with a strike, write type: vanilla."
        )
    if (selected, path[-1]) == ("digital", "strike"):
        return "A digital takes its condition, as in set: x > 100."
    if (selected, path[-1]) == ("heston", "sigma"):
        return "For heston, the volatility of the variance is xi, and the starting variance v0."
    if selected == "custom" and path[-1] not in _FOR_CUSTOM:
        return (
            None
            if len(path[-1]) > 5
            else f"A number of your own goes in parameters: {{{path[-1]}: ...}}."
        )
    return _HINTS.get(squashed(path[-1]))
