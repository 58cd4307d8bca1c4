"""The equations. Each moves its component by about one spread in the typical time."""

from validation.generator.draft import Draft, rounded


def gbm(draft: Draft) -> None:
    draft.is_positive = True
    growth = draft.rate(draft.between(0.04, 0.12))
    sigma = draft.volatility(draft.spread / draft.start)
    draft.spec["sde"] = {"model": "gbm", "x0": draft.start, "mu": growth, "sigma": sigma}
    _built_in(draft, start="sde.x0", drift="sde.mu", diffusion="sde.sigma")


def basket(draft: Draft) -> None:
    gbm(draft)
    sde = draft.spec["sde"]
    sde["x0"] = [draft.start, rounded(1.08 * draft.start)]
    sde["sigma"] = [sde["sigma"], draft.volatility(0.19)]
    sde["correlation"] = draft.between(-0.3, 0.7)
    draft.observed = "(0.7*x1 + 0.28*x2)"
    _built_in(draft, start="sde.x0[1]", drift="sde.mu", diffusion="sde.sigma[1]")


def brownian(draft: Draft) -> None:
    drift = draft.rate(draft.spread * draft.random.choice([-0.31, 0.42]))
    sigma = draft.volatility(draft.spread)
    draft.spec["sde"] = {"model": "brownian", "x0": draft.start, "mu": drift, "sigma": sigma}
    _built_in(draft, start="sde.x0", drift="sde.mu", diffusion="sde.sigma")


def clark_cameron(draft: Draft) -> None:
    root = draft.typical_time**0.5
    draft.component = "x2"
    draft.observed = "x2"
    draft.spread = draft.typical_time
    draft.start = rounded(0.6 * draft.spread)
    draft.spec["sde"] = {"model": "clark_cameron", "x0": [rounded(0.8 * root), draft.start]}
    draft.offer("start", "sde.x0[2]", draft.spread)
    # The model has no coefficient, but the start of x1 acts as the noise of x2.
    draft.offer("coefficient", "sde.x0[1]")


def ornstein_uhlenbeck(draft: Draft) -> None:
    pull = draft.between(1.1, 2.1)
    draft.spec["sde"] = {
        "model": "ornstein_uhlenbeck",
        "x0": draft.start,
        "kappa": draft.rate(pull),
        "theta": draft.level(draft.random.choice([-0.27, 0.36])),
        "sigma": draft.volatility(draft.spread * (2 * pull) ** 0.5),
    }
    _built_in(draft, start="sde.x0", drift="sde.kappa", diffusion="sde.sigma")


def cir(draft: Draft) -> None:
    ornstein_uhlenbeck(draft)
    draft.is_positive = True
    sigma = draft.volatility(1.8 * draft.spread / draft.start**0.5)
    draft.spec["sde"].update(model="cir", sigma=sigma)
    draft.offer("coefficient", "sde.sigma")


def heston(draft: Draft) -> None:
    draft.is_positive = True
    draft.component = "s"
    draft.observed = "s"
    variance = (draft.spread / draft.start) ** 2
    pull = draft.between(1.2, 2.4)
    feller_ratio = draft.between(0.9, 2.6)
    draft.spec["sde"] = {
        "model": "heston",
        "s0": draft.start,
        "v0": draft.rate(0.85 * variance),
        "mu": draft.rate(0.07),
        "kappa": draft.rate(pull),
        "theta": draft.rate(1.1 * variance),
        "xi": draft.rate((2.2 * pull * variance / feller_ratio) ** 0.5),
        "rho": draft.between(-0.75, 0.2),
    }
    _built_in(draft, start="sde.s0", drift="sde.mu", diffusion="sde.xi")
    draft.offer("coefficient", draft.random.choice(["sde.v0", "sde.theta"]))


def merton(draft: Draft) -> None:
    gbm(draft)
    _lognormal_jumps(draft, "merton")


def bates(draft: Draft) -> None:
    heston(draft)
    _lognormal_jumps(draft, "bates")


def well(draft: Draft) -> None:
    """A nonlinear pull, with noise that depends on the state."""
    z = _custom(draft)
    pull = draft.rate(1.1 * draft.spread)
    noise = draft.parameter("coefficient", "c", draft.volatility(1.6 * draft.spread))
    draft.spec["sde"]["drift"] = {"y": f"{pull}*(0.3 - {z} - 0.2*({z})^3)"}
    draft.spec["sde"]["diffusion"] = {"y": f"{noise}*(1 + 0.25*tanh({z}))"}


def oscillator(draft: Draft) -> None:
    """A damped spring, whose position has no noise of its own."""
    z = _custom(draft)
    frequency = draft.rate(2.6)
    noise = draft.parameter("coefficient", "c", draft.volatility(2.9))
    sde = draft.spec["sde"]
    sde["state"]["w"] = 0.4
    sde["drift"] = {"y": f"{draft.rate(2.6 * draft.spread)}*w", "w": f"-{frequency}*({z} + 1.5*w)"}
    sde["diffusion"] = {"w": noise}
    draft.entries["diffusion"] = "sde.diffusion.w"


def logistic(draft: Draft) -> None:
    """Logistic growth, with noise in Stratonovich's sense."""
    _custom(draft)
    draft.is_positive = True
    noise = draft.parameter("coefficient", "c", draft.volatility(1.7 * draft.spread / draft.start))
    draft.spec["sde"].update(
        drift={"y": f"{draft.rate(1.6)}*y*(1 - y/{draft.level(0.3)})"},
        diffusion={"y": f"{noise}*y"},
        calculus="stratonovich",
    )


def pair(draft: Draft) -> None:
    """Two linear components that share correlated noise."""
    z = _custom(draft)
    noise = draft.parameter("coefficient", "c", draft.volatility(1.3 * draft.spread))
    sde = draft.spec["sde"]
    sde["state"]["w"] = -0.3
    sde["drift"] = {
        "y": f"{draft.rate(1.7 * draft.spread)}*(0.5*w - {z})",
        "w": f"{draft.rate(2.2)}*(0.4 - w)",
    }
    sde["diffusion"] = {
        "y": [noise, draft.volatility(0.5 * draft.spread)],
        "w": [0, draft.volatility(1.5)],
    }
    # With an array there are five Brownian motions, whose common correlation must exceed -1/4.
    sde["correlation"] = draft.between(-0.24, 0.5)
    draft.entries["diffusion"] = "sde.diffusion.y[1]"


def shots(draft: Draft) -> None:
    """Decay between random bursts, with no Brownian motion."""
    _custom(draft)
    draft.is_positive = True
    decay = draft.parameter("coefficient", "c", draft.rate(1.4))
    floor = draft.level(-1.6)
    draft.spec["sde"]["drift"] = {"y": f"{decay}*({floor} - y)"}
    del draft.entries["diffusion"]
    burst = {"y": f"y + exponential({draft.distance(0.55)})"}
    _own_rate(draft, {"rate": draft.parameter("rate", "bursts", draft.rate(4.6)), "update": burst})


def births(draft: Draft) -> None:
    """Arrivals and deaths of a count, with no drift and no noise."""
    draft.start = draft.random.choice([6, 7])
    draft.spread = 2.6
    draft.is_count = True
    _custom(draft)
    draft.entries = {}
    del draft.numbers["start"]
    death = draft.parameter("coefficient", "c", draft.rate(draft.between(0.9, 1.2)))
    draft.add_jump({"rate": f"{death}*y", "update": {"y": "y - 1"}})
    arrivals = draft.parameter("rate", "arrivals", draft.rate(draft.between(6.5, 8)))
    _own_rate(draft, {"rate": arrivals, "update": {"y": "y + 1"}})


def _built_in(draft: Draft, start: str, drift: str, diffusion: str) -> None:
    draft.entries = {"drift": drift, "diffusion": diffusion}
    draft.offer("start", start, draft.spread)
    draft.offer("coefficient", diffusion)


def _custom(draft: Draft) -> str:
    """Starts a custom model in y, and returns y's distance from its start in spreads."""
    draft.component = "y"
    draft.observed = "y"
    draft.spec["sde"] = {"model": "custom", "state": {"y": draft.start}}
    draft.entries = {"drift": "sde.drift.y", "diffusion": "sde.diffusion.y"}
    draft.offer("start", "sde.state.y", draft.spread)
    return draft.standardised()


def _own_rate(draft: Draft, jump: dict) -> None:
    draft.entries["rate"] = f"{draft.add_jump(jump)}.rate"


def _lognormal_jumps(draft: Draft, model: str) -> None:
    draft.spec["sde"].update(
        model=model,
        jump_rate=draft.rate(draft.between(0.6, 1.7)),
        jump_mean=draft.between(-0.16, -0.07),
        jump_sd=draft.between(0.06, 0.15),
    )
    draft.offer("rate", "sde.jump_rate")
    draft.offer("jump_size", "sde.jump_mean", 0.25)
