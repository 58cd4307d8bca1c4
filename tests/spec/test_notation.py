"""Each short form gives the samples of its expansion by hand, and its errors speak of the form."""

import numpy as np
import pytest
import yaml

import mlmc_cli

FORMS = {
    "definitions": (
        """
        parameters: {k: 0.7}
        define: {pull: k*(level(2) - y), level(n): n*cos(t), twice(u): 2*u}
        sde: {model: custom, state: {y: 0.3}, drift: pull, diffusion: twice(0.1)*y}
        payoff: {type: european, value: twice(pull)}""",
        """
        sde: {model: custom, state: {y: 0.3}, drift: 0.7*(2*cos(t) - y), diffusion: 0.2*y}
        payoff: {type: european, value: 1.4*(2*cos(t) - y)}""",
    ),
    "vectors and sums": (
        """
        parameters: {w: [0.5, 0.3, 0.2], vols: [0.2, 0.3, 0.4]}
        sde: {model: gbm, x0: 100*w, sigma: vols}
        payoff:
          type: european
          value: sum(w*x) + w[2]*max(x1/k for k in 2..3) + prod(k + x2 for k in range(2))""",
        """
        sde: {model: gbm, x0: [50, 30, 20], sigma: [0.2, 0.3, 0.4]}
        payoff: {type: european, value: 0.5*x1 + 0.3*x2 + 0.2*x3 + 0.15*x1 + x2*(1 + x2)}""",
    ),
    **{
        f"an array that ends with {end}": (
            f"""
            sde:
              model: custom
              state: {{'u[1..3]': i/4}}
              ends: {{u: {end}}}
              drift: {{'u[i]': 'u[i - 1] - sin(u[i + 1]) + mean(u)', 'u[2]': '-u[2]'}}
              diffusion: {{'u[i]': 0.1*i}}
              reflect: {{'u[i]': [0, inf]}}
            payoff: {{type: european, value: 'sum(u^2) + u[3]'}}""",
            f"""
            sde:
              model: custom
              state: {{a: 0.25, b: 0.5, c: 0.75}}
              drift: {{a: {left} - sin(b) + mean(x), b: -b, c: b - sin({right}) + mean(x)}}
              diffusion: {{a: 0.1, b: 0.2, c: 0.3}}
              reflect: {{a: [0, inf], b: [0, inf], c: [0, inf]}}
            payoff: {{type: european, value: a^2 + b^2 + c^2 + c}}""",
        )
        for end, left, right in [("wrap", "c", "a"), ("nearest", "a", "c"), ("2*t", "2*t", "2*t")]
    },
    "a sum with the letter of the element's index": (
        """
        define: {gap: 'mean(u[i] for i in 1..2) - u[i]'}
        sde:
          model: custom
          state: {'u[1..2]': i}
          drift: {u: gap}
          diffusion: {u: 'sum(i for i in 1..i)'}
        payoff: {type: european, value: 'u[2]^2'}""",
        """
        sde:
          model: custom
          state: {a: 1, b: 2}
          drift: {a: (b - a)/2, b: (a - b)/2}
          diffusion: {a: 1, b: 3}
        payoff: {type: european, value: b^2}""",
    ),
    "a sum that all units share": (
        """
        sde:
          model: custom
          state: {'u[1..40]': i/40}
          drift: {'u[i]': 'sin(mean(u)) - u[i]'}
          diffusion: {'u[i]': 0.3}
        payoff: {type: european, value: 'u[7]^2'}""",
        {
            "sde": {
                "model": "custom",
                "state": {f"u{n}": n / 40 for n in range(1, 41)},
                "drift": {
                    f"u{n}": f"sin(({' + '.join(f'u{k}' for k in range(1, 41))})/40) - u{n}"
                    for n in range(1, 41)
                },
                "diffusion": {f"u{n}": 0.3 for n in range(1, 41)},
            },
            "payoff": {"type": "european", "value": "u7^2"},
        },
    ),
    "a jump for each element": (
        """
        sde:
          model: custom
          state: {'v[1..2]': [3, 1]}
          ends: {v: wrap}
          jumps:
            - {for: 1..2, rate: 'i*v[i]', update: {'v[i]': 'v[i] - 1', 'v[i + 1]': 'v[i + 1] + 1'}}
        payoff: {type: european, value: 'v[1]'}""",
        """
        sde:
          model: custom
          state: {a: 3, b: 1}
          jumps:
            - {rate: a, update: {a: a - 1, b: b + 1}}
            - {rate: 2*b, update: {b: b - 1, a: a + 1}}
        payoff: {type: european, value: a}""",
    ),
    "reactions": (
        """
        sde:
          model: custom
          state: {A: 9, B: 7, C: 0}
          reactions: {A + 2B <-> C: [0.01, 0.4], 0 -> A: 2, A => B: 3*A/(2 + A)}
          jumps: [{at: [0.3], update: {B: B + 4}}]
        payoff: {type: european, value: B + 10*C}""",
        """
        sde:
          model: custom
          state: {A: 9, B: 7, C: 0}
          jumps:
            - {rate: 0.01*A*B*(B - 1)/2, update: {A: A - 1, B: B - 2, C: C + 1}}
            - {rate: 0.4*C, update: {A: A + 1, B: B + 2, C: C - 1}}
            - {rate: 2, update: {A: A + 1}}
            - {rate: 3*A/(2 + A), update: {A: A - 1, B: B + 1}}
            - {at: [0.3], update: {B: B + 4}}
        payoff: {type: european, value: B + 10*C}""",
    ),
    "a range of dates": (
        "{sde: {model: gbm, sigma: 0.2}, payoff: {type: asian, strike: 1, dates: {from: 0.1, to: 0.7, count: 4}}}",
        "{sde: {model: gbm, sigma: 0.2}, payoff: {type: asian, strike: 1, dates: [0.1, 0.3, 0.5, 0.7]}}",
    ),
    "a range of thresholds": (
        "{sde: {model: gbm, sigma: 0.2}, payoff: {type: cdf, of: x, at: {from: 0.8, to: 1.2, count: 3}}}",
        "{sde: {model: gbm, sigma: 0.2}, payoff: {type: cdf, of: x, at: [0.8, 1, 1.2]}}",
    ),
    "zero rates": (
        """
        tables: {f: {points: [6M, 1Y], values: [0.02, 0.03], holds: zero_rates}}
        sde: {model: gbm, mu: f(t), sigma: 0.2}
        payoff: {type: european, value: x}""",
        """
        tables: {f: {points: [0, 0.5], values: [0.02, 0.04], interpolation: previous}}
        sde: {model: gbm, mu: f(t), sigma: 0.2}
        payoff: {type: european, value: x}""",
    ),
}


def load(spec, **more):
    spec = yaml.safe_load(spec) if isinstance(spec, str) else spec
    return mlmc_cli.load({"horizon": 0.7} | spec | more, backend="numpy")


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_samples_of_its_expansion(form):
    short, long = (load(each).convergence(2, 64).table for each in FORMS[form])
    assert short.fine_variance.max() > 0
    for column in "mean", "variance", "fine_mean", "fine_variance":
        assert list(short[column]) == pytest.approx(list(long[column]), rel=1e-8, abs=1e-11)


RING = {"model": "custom", "state": {"u[1..3]": 0}, "diffusion": {"u[i]": 1}}
DOUBLING = {f"d{n + 1}(u)": f"d{n}(u + 1)*d{n}(2*u)" for n in range(60)} | {"d0(u)": "u"}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"define": {"a": "b + 1", "b": "2*a"}}, "circle: . uses . uses"),
        (
            {"define": {"a": "b", "b": "1 + nope"}, "value": "a"},
            r"define\.b = .*unknown name 'nope'",
        ),
        ({"define": {"f(v)": "v"}, "value": "f(1, 2)"}, r"as it is defined, f\(v\)"),
        ({"define": DOUBLING, "value": "d60(u[1])"}, "the limit"),
        (
            {
                "define": {"d0": "sin(u[1])"}
                | {f"d{n + 1}": f"sin(d{n})*cos(d{n})" for n in range(60)},
                "value": "d60",
            },
            "the limit",
        ),
        ({"value": "u[0]"}, "Indices count from 1"),
        ({"value": "sum(u[k] for k in 3)"}, "give the index a range"),
        ({"parameters": {"k": 2}, "value": "sum(k*u[k] for k in 1..3)"}, "k is the index here"),
        ({"parameters": {"i": 2}, "sde": RING | {"drift": {"u": "i"}}}, "i is the index here"),
        ({"define": {"i": 2}, "sde": RING | {"drift": {"u[i]": "-u[i]"}}}, "i is the index here"),
        (
            {"define": {"a": "u[i]"}, "sde": RING | {"drift": {"u": "sum(a for i in 1..3)"}}},
            "cannot see the sum's index",
        ),
        ({"sde": RING | {"ends": {"u": "wrap"}}, "value": "u[-1]"}, "Indices count from 1"),
        ({"sde": RING | {"ends": {"u": 0}}, "value": "sum(u[k] for k in range(3))"}, "from 1"),
        ({"value": "sum(u[k] for k in range(3))"}, "Indices count from 1"),
        ({"value": "sum(k for k in 1..u[1])"}, "that the spec fixes"),
        ({"value": "sum(j*k for j in 1..9999 for k in 1..9999)"}, "the limit"),
        ({"sde": RING | {"drift": {"u[i]": "u[i + 1]"}}}, r"for i = 3: there is no u\[4\].*ends"),
        ({"sde": RING | {"state": {"u[1..1e9]": 0}}}, "the limit"),
        ({"sde": RING | {"state": {"u[0..2]": 0}}}, "Indices count from 1"),
        ({"sde": {"model": "gbm", "sigma": [1, 2]}, "value": "x[1]"}, "write x2"),
        (
            {
                "sde": {"model": "custom", "state": {"A": 1}, "reactions": {"A -> B": 1}},
                "value": "A",
            },
            "A -> B: 'B' is not in state",
        ),
        (
            {
                "sde": {"model": "custom", "state": {"A": 1}, "reactions": {"A <-> 0": 1}},
                "value": "A",
            },
            "two constants",
        ),
    ],
)
def test_an_error_names_the_form_and_not_its_expansion(spec, message):
    spec = {"sde": RING, "value": "u[1]"} | spec
    with pytest.raises(mlmc_cli.SpecError, match=message):
        load(spec, payoff={"type": "european", "value": spec.pop("value")}).estimate(1)


@pytest.mark.parametrize(
    ("reaction", "warning"),
    [({"A -> 0": "0.3*A"}, "counts twice"), ({"A => 0": 0.3}, "whole rate")],
)
def test_an_arrow_that_was_likely_mixed_up_gets_a_warning(reaction, warning):
    sde = {"model": "custom", "state": {"A": 5}, "reactions": reaction}
    result = load({"sde": sde, "payoff": {"type": "european", "value": "A"}}).estimate(0.5)
    assert any(warning in each for each in result.warnings)


CURVE = {"points": ["6M", "1Y"], "values": [0.98, 0.96]}


@pytest.mark.parametrize(
    ("spec", "warning"),
    [
        (
            {"tables": {"f": CURVE | {"holds": "discount_factors"}}, "value": "f(t)"},
            "forward rate, and not",
        ),
        ({"tables": {"f": CURVE}, "payoff": {"discount_rate": "f(t)"}}, "give it holds"),
        ({"parameters": {"r": [1, 2]}, "sde": {"model": "brownian", "mu": "r"}}, "2 assets"),
        (
            {
                "sde": RING
                | {"jumps": [{"for": "2..3", "at": [0.3], "update": {"u[i]": "u[i - 1]"}}]}
            },
            "in turn",
        ),
        (
            {"sde": RING | {"jumps": [{"for": "1..3", "rate": 1, "update": {"u": 0}}]}},
            "every element",
        ),
    ],
)
def test_a_form_that_was_likely_meant_otherwise_gets_a_warning(spec, warning):
    payoff = {"type": "european", "value": spec.pop("value", "mean(x)")} | spec.get("payoff", {})
    case = load({"sde": RING} | spec, payoff=payoff)._unchanged[0]
    assert any(warning in each for each in case.warnings)


def test_an_item_of_a_vector_is_swept_and_differentiated():
    spec = """
        parameters: {w: [0.5, 0.3]}
        define: {basket: sum(w*x)}
        sde: {model: gbm, x0: [10, 20], mu: 0.1, sigma: 0.2}
        payoff: {type: european, value: basket}"""
    growth = np.exp(0.07)
    slopes = load(spec, greeks={"by": ["parameters.w[2]", "w"]}).greeks(rtol=3e-4).table.value
    assert list(slopes) == pytest.approx([11 * growth, 20 * growth, 30 * growth], abs=0.04)
    swept = load(spec, sweep={"parameters.w[2]": [0, 1]}).sweep(eps=0.01).table.value
    assert list(swept) == pytest.approx([5 * growth, 25 * growth], abs=0.04)


@pytest.mark.parametrize("estimator", ["plain", "branching"])
def test_many_paths_are_independent_and_whole(estimator):
    spec = {"sde": "brownian", "payoff": {"type": "digital", "set": "x > 0"}}
    table = load(spec, estimator=estimator).paths(level=3, count=200).table
    last = table.groupby("sample").last()
    assert list(last.index) == list(range(1, 201))
    assert list(last.time) == pytest.approx([0.7] * 200)
    assert table.groupby("sample").time.is_monotonic_increasing.all()
    assert last.x1.var() == pytest.approx(0.7, abs=4 * 0.7 * (2 / 199) ** 0.5)
