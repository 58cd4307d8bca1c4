"""Writes each built-in model as the `custom` one that it stands for."""

from validation.reference.expressions import Scope


def as_custom(sde: dict, scope: Scope) -> dict:
    """Gives the `sde` section with `state`, `drift` and `diffusion` spelled out."""
    model = sde["model"]
    if model == "custom":
        return sde
    custom = MODELS[model](sde, scope)
    custom["jumps"] = list(sde.get("jumps", []))
    if model in ("merton", "bates"):
        _add_lognormal_jumps(custom, sde)
    return custom


def _assets(sde: dict, scope: Scope) -> dict:
    is_geometric = sde["model"] != "brownian"
    entries = {"x0": int(is_geometric), "mu": 0, "sigma": 1, "correlation": 0, **sde}
    lists = [entries[key] for key in ("x0", "mu", "sigma", "correlation")]
    longest = max(len(entry) if isinstance(entry, list) else 1 for entry in lists)
    dimension = round(scope.number(sde.get("dimension", longest)))
    custom = {"state": {}, "drift": {}, "diffusion": {}, "correlation": entries["correlation"]}
    for index in range(dimension):
        name = f"x{index + 1}"
        factor = f"*{name}" if is_geometric else ""
        custom["state"][name] = _item(entries["x0"], index)
        custom["drift"][name] = f"({_item(entries['mu'], index)}){factor}"
        custom["diffusion"][name] = f"({_item(entries['sigma'], index)}){factor}"
    return custom


def _clark_cameron(sde: dict, scope: Scope) -> dict:
    start = sde.get("x0", 0)
    state = {"x1": _item(start, 0), "x2": _item(start, 1)}
    return {"state": state, "diffusion": {"x1": 1, "x2": "x1"}}


def _reverting(sde: dict, scope: Scope) -> dict:
    is_root = sde["model"] == "cir"
    level = "max(x1, 0)" if is_root else "x1"
    factor = "*sqrt(x1)" if is_root else ""
    return {
        "state": {"x1": sde["x0"]},
        "drift": {"x1": f"({sde['kappa']})*(({sde['theta']}) - {level})"},
        "diffusion": {"x1": f"({sde['sigma']}){factor}"},
    }


def _heston(sde: dict, scope: Scope) -> dict:
    return {
        "state": {"s": sde["s0"], "v": sde["v0"]},
        "drift": {
            "s": f"({sde.get('mu', 0)})*s",
            "v": f"({sde['kappa']})*(({sde['theta']}) - max(v, 0))",
        },
        "diffusion": {"s": "sqrt(v)*s", "v": f"({sde['xi']})*sqrt(v)"},
        "correlation": sde.get("rho", 0),
    }


def _add_lognormal_jumps(custom: dict, sde: dict) -> None:
    """Adds the jumps, and takes their mean growth off the drift, because `mu` includes it."""
    price = next(iter(custom["state"]))
    rate = sde["jump_rate"]
    mean = sde.get("jump_mean", 0)
    sd = sde.get("jump_sd", 0)
    custom["drift"][price] += f" - ({rate})*(exp(({mean}) + ({sd})^2/2) - 1)*{price}"
    custom["jumps"].append({"rate": rate, "update": {price: f"{price}*exp(normal({mean}, {sd}))"}})


def _item(entry: object, index: int) -> object:
    return entry[index] if isinstance(entry, list) else entry


MODELS = {
    "gbm": _assets,
    "brownian": _assets,
    "merton": _assets,
    "clark_cameron": _clark_cameron,
    "ornstein_uhlenbeck": _reverting,
    "cir": _reverting,
    "heston": _heston,
    "bates": _heston,
}
