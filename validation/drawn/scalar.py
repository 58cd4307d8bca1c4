"""Equations in one dimension, with answers from Kolmogorov's backward equation.

Each is solved in plain units, and then written for a state y = L·x, a time s = S·t and a payoff in
the unit U. The time may be a component, and a comparison a steep tanh.
"""

from typing import Any

import numpy as np

from validation.drawn.drawn import Drawn, Rng, decades, one_of, posed, unit
from validation.solvers import backward

_FUNCTIONS = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "tanh": np.tanh,
    "sqrt": np.sqrt,
    "max": np.maximum,
}
_EDGE = 7.0


def _field(text: str) -> Any:
    code = compile(text.replace("^", "**"), "field", "eval")
    return lambda x, t: eval(code, _FUNCTIONS | {"X": x, "T": t}) + 0.0 * x


def _equation(rng: Rng) -> tuple[str, str]:
    a, b = decades(rng, 0.5, 5), decades(rng, 0.3, 1.5)
    tilt, speed = round(rng.uniform(-0.3, 0.3), 2), decades(rng, 3, 150)
    drift = one_of(
        rng,
        f"{a}*({tilt} - X)",
        f"{a}*(X - X^3) + {tilt}",
        f"{a}*sin(3*X) - X",
        f"{a}*(2*sin({speed}*T) - X)",
        f"-X + {4 * a}*exp(-((T - 0.3)/{decades(rng, 0.01, 0.1)})^2)",
    )
    switch = f"{b}*(1.5 + tanh((T - {round(rng.uniform(0.1, 0.45), 3)})/0.01))"
    return drift, one_of(rng, f"{b}", f"{b}", f"{b}*(1 + 0.4*cos(X))", switch)


def draw(rng: Rng) -> Drawn | None:
    (drift, noise), start, horizon = (
        _equation(rng),
        round(rng.uniform(-0.8, 0.8), 2),
        decades(rng, 0.5, 8),
    )
    level, length, time, paid = round(rng.uniform(-1, 1.3), 2), unit(rng), unit(rng), unit(rng)
    kind = one_of(rng, "value", "value", "integral", "exit", "slope")
    value = one_of(
        rng,
        "X",
        "X^2",
        f"max(X - {level}, 0)",
        f"(X > {level})",
        f"(1 + tanh(300*(X - {level})))",
        "cos(5*X)",
        f"exp(-((X - {level})/0.1)^2)",
    )
    walls = (round(start - decades(rng, 0.3, 1.5), 2), round(start + decades(rng, 0.3, 1.5), 2))

    def solved(points: int, text: str = value, edge: float = _EDGE) -> Any:
        terms: dict[str, Any] = {"terminal": _field(text)}
        if kind in ("integral", "exit"):
            terms = (
                {"source": _field(text)}
                if kind == "integral"
                else {"source": 1.0, "low": 0.0, "high": 0.0}
            )
        at = start + np.array([-0.01, 0, 0.01])
        interval = walls if kind == "exit" else (-edge, edge)
        u = backward(
            at,
            interval,
            _field(drift),
            _field(noise),
            horizon,
            points=points,
            steps=points // 2,
            **terms,
        )
        return (u[2] - u[0]) / 0.02 if kind == "slope" else u[1]

    # The check has a coarser grid and edges further out, so it shows the errors of both.
    right, rough = solved(2801), solved(1801, edge=9.0)
    size = (
        abs(right)
        if kind in ("exit", "slope")
        else max(solved(701, f"({value})^2") * (horizon if kind == "integral" else 1) - right**2, 0)
        ** 0.5
    )
    eps = decades(rng, 0.004, 0.03) * (max(size, 0.3) * 2 if kind == "slope" else size)
    if not abs(right - rough) < 0.3 * eps or eps < 1e-5:
        return None

    clock = "c" if "T" in drift + noise and rng.random() < 0.3 else "t"

    def written(text: str, factor: float) -> str:
        return (
            f"{factor!r}*({text.replace('X', f'(y/{length})').replace('T', f'({clock}/{time})')})"
        )

    sde: dict[str, Any] = {
        "model": "custom",
        "state": {"y": start * length},
        "drift": {"y": written(drift, length / time)},
        "diffusion": {"y": written(noise, length / time**0.5)},
    }
    if clock == "c":
        sde["state"]["c"], sde["drift"]["c"] = 0, 1
    spec: dict[str, Any] = {
        "sde": sde,
        "horizon": horizon * time,
        "payoff": {"type": "european", "value": written(value, paid)},
    }
    factor = paid
    if kind == "integral":
        spec["payoff"], factor = (
            {"type": "path", "value": f"integral({written(value, paid)})"},
            paid * time,
        )
    if kind == "exit":
        spec["payoff"], factor = (
            {"type": "exit_time", "domain": f"{walls[0] * length} < y < {walls[1] * length}"},
            time,
        )
    if kind == "slope":
        spec["derivative"], factor = "sde.state.y", paid / length
    return posed(f"scalar {kind}", (right + (right - rough) / 3) * factor, eps * factor, **spec)
