"""First attempts, typed with the habits of NumPy, QuantLib, Julia and textbooks."""

import jsonschema
import pytest
import yaml

import mlmc_cli
from mlmc_cli.spec.json_schema import json_schema
from tests.support import ROOT
from validation.problems.papers import call

GBM = "sde: {model: gbm, x0: 100, sigma: 0.2}\n"
CALL = "payoff: {type: vanilla, strike: 100}\n"


def value(text):
    return GBM + f"payoff:\n  type: european\n  value: {text}\n"


def gbm_with(entry):
    return f"sde:\n  model: gbm\n  sigma: 0.2\n  {entry}\n" + CALL


def drift(text):
    return f"sde:\n  model: custom\n  state: {{X: 1}}\n  drift: {text}\npayoff: {{type: european, value: X}}\n"


@pytest.mark.parametrize(
    "spec",
    [
        value("np.maximum(x - 100, 0)"),
        value("(x - 100)^+"),
        value("(x - 100)₊*2*scipy.stats.norm.cdf(0)*sgn(np.linalg.norm(x))"),
        value("(x - 100)^+ - (x - 900)^+"),
        value("x - 100 if x > 100 else 0"),
        value("np.where(x > 100, x - 100, 0)"),
        value("ifelse(x > 100 && x < 1e9, x - 100, 0)"),
        value("max(10^log10(x) - 100, 0)"),
        value("max(e**ln(x) - 100., 0.)"),
        value("(x - 100)*(1 + sign(x - 100))/2"),
        "```yaml\n" + GBM + CALL + "```\n",
        "parameters: {S0: 100, K: 100, σ: 0.2, T: 1}\nsde: {model: GBM, x0: S0, sigma: σ}\nhorizon: T\npayoff: {type: Vanilla, strike: K}",
    ],
)
def test_what_has_one_meaning_runs_with_it(mlmc, spec):
    done = mlmc("estimate spec.yaml --eps 0.01 --json --no-plot", spec)
    assert done.json["results"][0]["value"] == pytest.approx(call(rate=0), abs=0.03)
    assert done.json["warnings"] == []


@pytest.mark.parametrize(
    ("spec", "line"),
    [
        (GBM + CALL + "T: 2", "T: Unknown key. The final time is horizon"),
        (GBM + CALL + "tspan: [0, 2]", "horizon"),
        (GBM + CALL + "Maturity: 2", "Maturity: Unknown key. The final time is horizon"),
        (GBM + CALL + "eps: 0.1", "estimate: {eps:"),
        (GBM + CALL + "steps: 100", "remove it"),
        (GBM + CALL + "n_paths: 10000", "estimate.budget"),
        (GBM + CALL + "sigma: 0.2", "sde.sigma"),
        (gbm_with("S0: 100"), "sde.S0: Unknown key. The start is sde.x0"),
        (gbm_with("spot: 100"), "sde.x0"),
        (gbm_with("r: 0.05"), "sde.mu for the growth, and payoff.discount_rate"),
        (gbm_with("σ: 0.05"), "sde.sigma"),
        (gbm_with("vol: 0.05"), "sde.sigma"),
        (gbm_with("rho: 0.5"), "sde.correlation"),
        (gbm_with("mu: 5%"), "sde.mu: Cannot read"),
        (gbm_with("x0:100"), "spec.yaml:4: Not valid YAML"),
        (gbm_with("x0:100"), "write x0: 100"),
        ("sde: {model: gbm, x0:100, sigma: 0.2}\n" + CALL, "write x0: 100"),
        (
            GBM + "payoff: {type: vanilla, K: 100}",
            "payoff.K: Unknown key. The strike is payoff.strike",
        ),
        (GBM + "payoff: {type: call, strike: 100}", "type: vanilla"),
        (GBM + "payoff: {type: european, strike: 100}", "type: vanilla"),
        (GBM + "payoff: {type: digital, strike: 100}", "set: x > 100"),
        ("sde: {model: black_scholes}\n" + CALL, "model: gbm"),
        ("sde: {model: vasicek}\n" + CALL, "model: ornstein_uhlenbeck"),
        (value("2x"), "2*x"),
        (value("x[0]"), "x1"),
        (value("x/x0"), "parameters: {x0:"),
        (value("x_T"), "Write x alone"),
        (value("exp(-T)*x"), "horizon"),
        (value("heaviside(x - 100)"), "(x > 0)"),
        (value("np.clip(x, 90, 110)"), "min(max("),
        (value("asinh(x)"), "The functions are"),
        (value("highest(x)"), "type path"),
        (drift("dX = -X*dt + dW"), "drift: {X: -X}"),
        (drift("-X*dt"), "only the coefficients"),
        (drift("-X(t)"), "Write X alone"),
        (drift("-k*X"), "parameters: {k:"),
        (value("(x > 100).astype(float)"), "write (x > 100)"),
        (value("1_{x > 100}"), "write (x > 100)"),
        (value("max.(x .- 100, 0)"), "Leave out the dots"),
        (value("x > 100 ? 1 : 0"), "if(condition, a, b)"),
        (value("|x - 100|"), "abs(x)"),
        (value("Max[x - 100, 0]"), "round brackets"),
        (value("E[x^2]"), "inside the brackets"),
        (value("x.mean()"), "mean(x)"),
        (value("\\sqrt x"), "without LaTeX"),
        (value("np.square(x)"), "x^2"),
        (value("np.logical_and(x > 1, x < 2)"), "and, or and not"),
        (value("x[-1]"), "final state already"),
        (value("max(S - 100, 0)"), "state is called x"),
        (value("log(x, 10)"), "log(x)/log(b)"),
        (value("x % 2"), "floor(x/y)"),
        (value("x in (90, 110)"), "-1 < x < 1"),
        (drift("xi(t)"), "only its coefficient"),
        (GBM + "payoff: {type: asian, strike: 1, dates: monthly}", "number of dates"),
        (GBM + "payoff: {type: lookback, strike: floating}", "leave the key out"),
        (GBM + CALL + "saveat: 0.1", "times: [0.5, 1]"),
        (GBM + CALL + "requiredTolerance: 0.1", "estimate.eps"),
        (GBM + CALL + "sampling: LowDiscrepancy", "Write sobol"),
        (GBM + CALL + "scheme: SRIW1", "scheme: auto"),
        (value("np.max([x - 100, 0])"), "round brackets alone"),
        (value("[x - 100]^+"), "round brackets alone"),
        (drift("0.3 dW_t"), "only the coefficients"),
        (drift("sin^2(X)"), "sin(x)^2"),
        (drift("1.0f0"), "Write 1.0 alone"),
        (GBM + "payoff: {type: basket}", "with an underlying"),
        ("sde: {model: cir, a: 1}\n" + CALL, "reversion is kappa"),
        ("sde: {model: custom, f: 1}\n" + CALL, "sde.drift"),
        (value("np.greater(x, 100)"), "write (x > 100)"),
        (value("x[:, -1]"), "final state already"),
        (drift("-V'(X)"), "derivative out"),
        (GBM + "payoff: {type: EuropeanOption}", "type: vanilla"),
        (drift("√X"), "sqrt(x)"),
        (drift("sin(2πt)"), "2*pi*t"),
        (drift("lambda x, t: -x"), "the formula alone"),
        (drift("f(u, p, t) = -u"), "the formula alone"),
        (GBM + CALL + "horizon: 6M", "six months are 0.5"),
        ("sde: {model: custom, state: [1]}\n" + CALL, "Name each component"),
        ("sde: {model: HestonProcess}\n" + CALL, "Write model: heston"),
        (GBM + "payoff: {type: PlainVanillaPayoff}", "type: vanilla"),
        (GBM + "payoff: {type: barrier, barrierType: DownOut}", "kind: down-and-out"),
        (GBM + "payoff: {type: asian, strike: 1, fixings: 12}", "dates: 12"),
        (
            GBM + "payoff: {type: vanilla, strike: 1, exercise: 12, rights: 3}",
            "as in a swing option, are not supported",
        ),
        (GBM + "payoff: {type: exit_time, domain: [-1, 1]}", "-1 < x < 1"),
        (gbm_with("mu: {file: a.csv}"), "write f(t)"),
        (GBM + CALL + "tables: {r: [[0, 1], [1, 2]]}", "{points: [0, 1], values:"),
        (gbm_with("jumps: [{every: 0.5, update: {x: 2}}]"), "at: n"),
        ("sampler: own.level", "{function: NAME}"),
        (value("np.std(x)"), "statistics: [variance"),
        (GBM + "payoff: {type: quantile}", "statistics"),
        (GBM + CALL + "parameters: {r: [0.01, 0.02]}\nhorizon: r", "a table"),
        (GBM + CALL + "parameters: {r: 0.01*t}", "where it is used"),
        (gbm_with("mu: rates.csv"), "tables: {f: {file:"),
        (drift("-X(t - 1)"), "Delays are not supported"),
        (drift("poisson(2)"), "jumps: [{rate:"),
        (value("x\n  times: 0:0.1:1"), "times: 10"),
        (gbm_with("jumps: [{at: 0.5, update: {x: 2}}]"), "write [0.5]"),
        (GBM + "payoff: {type: path, dates: 2, update: {x1: 0}, value: x}", "jumps"),
        (value("x") + "statistics: {mean: true, variance: true}", "statistics: [mean, variance"),
        (value("x") + "statistics: [iqr]", "quantile(0.25)"),
        (value("x") + "risk_measure: VaR", "statistics: [sd"),
        (value("np.nanquantile(x, 0.1)"), "statistics: [variance"),
        (value("x.var(ddof=1)"), "statistics: [variance"),
        (value("x(0.5)"), "times: [0.5, 1]"),
        (value("x\n  save_everystep: true"), "times: 10"),
        (gbm_with("mu: {0: 0.02, 1: 0.03}"), "tables: {f: {points:"),
        (gbm_with("mu: BlackVarianceCurve(t)"), "tables: {f: {points:"),
        (gbm_with("local_vol: surface.csv"), "tables: {f: {file:"),
        (gbm_with("jumps: [{when: t == 0.5, update: {x: 2}}]"), "at: [0.5]"),
        (gbm_with("jumps: [{rate: 1, update: {x: x + J}, J: 1}]"), "draws: {z:"),
        (gbm_with("jumps: [{rate: 1, update: {x: laplace(1)}}]"), "quantile function"),
        (gbm_with("jumps: [{rate: 1, update: {x: 1}, delay: 1}]"), "Delays are not supported"),
        (value("foo(x)") + "horizon: -1", "must be above 0"),
        (value("foo(x)") + "horizon: -1", "unknown function 'foo'"),
        (GBM + CALL + "levels: {h0: 2^-40}", "levels.h0"),
    ],
)
def test_anything_else_is_shown_the_right_line(mlmc, spec, line):
    done = mlmc("estimate spec.yaml", spec)
    assert done.status == 2
    assert line in done.err
    assert "Did you mean" not in done.err


@pytest.mark.parametrize("date", ["2027-06-30", "30/06/2027"])
def test_a_calendar_date_is_warned_of(mlmc, caplog, date):
    assert mlmc("validate spec.yaml", GBM + CALL + f"horizon: {date}").status == 0
    assert f"spec.yaml:3: {date} is read as arithmetic" in caplog.text


def test_a_mistake_in_a_payoff_does_not_blame_an_endless_horizon(mlmc):
    done = mlmc("validate spec.yaml", GBM + "payoff: {type: exit_time}\nhorizon: inf")
    assert "payoff.domain" in done.err
    assert "horizon" not in done.err


@pytest.mark.parametrize(
    ("kind", "said"), [(", kind: UpOut", "up-and-out barrier"), ("", "add kind: up-and-out")]
)
def test_a_barrier_above_the_start(mlmc, kind, said):
    spec = GBM + f"payoff: {{type: barrier, strike: 100, barrier: 120{kind}}}"
    done = mlmc("validate spec.yaml", spec)
    assert said in " ".join((done.out + done.err).split())


def test_labels_with_an_open_bracket_stay_apart(tmp_path):
    (tmp_path / "s.yaml").write_text(
        GBM + CALL + 'figure: {panels: [{kind: mean, labels: ["(0,1]", "B"]}]}'
    )
    (case,) = mlmc_cli.load(tmp_path / "s.yaml")._unchanged
    assert case.spec.figure.panels[0].labels == ["(0,1]", "B"]


@pytest.mark.parametrize(
    ("title", "encoding"), [("Опцион", "cp1251"), ("期权", "gbk"), ("値段", "shift_jis")]
)
def test_another_encoding_is_named(mlmc, caplog, title, encoding):
    assert mlmc("validate spec.yaml", (GBM + CALL + f"title: {title}").encode(encoding)).status == 0
    assert "Windows-1252. Save it as UTF-8" in caplog.text


def test_the_schema_accepts_every_shipped_spec():
    validator = jsonschema.Draft202012Validator(json_schema())
    folders = "experiments", "mlmc_cli/examples", "validation/specs"
    specs = {
        path: yaml.safe_load(path.read_bytes())
        for each in folders
        for path in (ROOT / each).rglob("*.yaml")
    }
    specs["bare"] = yaml.safe_load(GBM + CALL + "title: 2024\nconvergence:\n")
    assert {
        path: error.message[:200]
        for path, spec in specs.items()
        for error in validator.iter_errors(spec)
    } == {}
    assert not validator.is_valid(yaml.safe_load(GBM))
    assert not validator.is_valid(yaml.safe_load(GBM + CALL + "figure: {panels: [nonsense]}"))
