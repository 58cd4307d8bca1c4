"""Specs as people type them, and as nobody should."""

import json
from pathlib import Path

import pytest

import mlmc_cli
from tests.support import BRANCHING, DIGITAL

CUSTOM = (
    "sde: {model: custom, state: {y: 1}, diffusion: {y: 1}}\npayoff:\n  type: european\n  value: "
)
BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 9)
)


@pytest.fixture
def resolved(tmp_path):
    def read(text, **more):
        path = tmp_path / "spec.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return [case.resolved for case in mlmc_cli.load(path, **more)._unchanged]

    return read


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1e-3", 1e-3),
        ("5E-4", 5e-4),
        ('"0.2"', 0.2),
        ("4/3", 4 / 3),
        ("2^-14", 2**-14),
        ("010", 10),
        (".5", 0.5),
        ("−0.1", -0.1),
        ("100_000", 1e5),
    ],
)
def test_numbers(mlmc, resolved, text, number):
    assert resolved(DIGITAL.replace("0.05", text))[0]["sde"]["mu"] == [number]
    mlmc(f"paths spec.yaml --no-plot --set horizon=1e-9 --set 'sde.mu={text}'", DIGITAL)
    record = json.loads(Path("results/spec/paths.json").read_text())
    assert record["specs"][0]["sde"]["mu"] == [number]


@pytest.mark.parametrize("text", ["1e5", "100_000", "0100000", "10^5", "100000.0"])
def test_counts(resolved, text):
    assert resolved(DIGITAL + f"convergence: {{samples: {text}}}")[0]["convergence"]["samples"] == [
        100_000
    ]


@pytest.mark.parametrize("name", ["y", "n", "on", "E", "I", "S", "gamma", "null", "σ", "x", "time"])
def test_ordinary_names(mlmc, name):
    spec = f"""
sde:
  model: custom
  parameters: {{lambda: 2, N: 1}}
  state: {{{name}: 3}}
  drift: {{{name}: lambda*N}}
payoff: {{type: european, value: 1*{name}}}
"""
    assert mlmc("estimate spec.yaml --json --no-plot", spec).json["results"][0]["value"] == 5


@pytest.mark.parametrize(
    "text",
    [
        BRANCHING.replace("euler", "EULER").replace("sigma", "Sigma").replace("gbm", "GBM"),
        "\ufeff" + BRANCHING,
        BRANCHING.encode("utf-16"),
        BRANCHING.encode("utf-16-be"),
        "---\n" + BRANCHING.replace("\n", "\r\n") + "...\n",
        BRANCHING.replace("  mu", "\u00a0\u00a0mu").replace(": 0.2", ":\u00a00.2"),
        BRANCHING.replace("  x0: 1\n", "  <<: [&a {x0: 1, mu: 7}, *a]\n"),
    ],
)
def test_the_same_spec_in_other_clothes(resolved, text):
    assert resolved(text) == resolved(BRANCHING)


def test_other_spellings(resolved):
    text = DIGITAL + "title: Caffè €\nscheme: Antithetic-Milstein\ntau-sweep: {Level: 3}"
    (spec,) = resolved(text.encode("cp1252"))
    assert (spec["title"], spec["scheme"], spec["tau_sweep"]["level"]) == (
        "Caffè €",
        "antithetic_milstein",
        3,
    )


def test_signs_pasted_from_a_paper(mlmc):
    results = [
        mlmc("estimate spec.yaml --json --no-plot", BRANCHING.replace("x <= 1", text)).json[
            "results"
        ]
        for text in ("max(x - 1, -1) <= 0 and x >= 0", "max(x − 1, −1)\u00a0≤ 0 and x ≥ 0")
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DIGITAL.replace("0.2", "0,2"), ["spec.yaml:5", "sde.sigma", "point"]),
        ("sde: {model: gbm, sigma: 0,2}\npayoff: lookback", ["sigma", "point"]),
        (DIGITAL.replace("0.2", "[0,2, 0,3]"), ["spec.yaml:5", "point"]),
        (DIGITAL.replace("0.2", "[0,2,0,3]\n  dimension: 2"), ["4 numbers", "point"]),
        (DIGITAL.replace("0.2", "20%"), ["0.2 for 20%"]),
        (DIGITAL.replace("  mu", "\tmu"), ["spec.yaml:4", "tab"]),
        (DIGITAL + "convergence: {samples: 10.000}", ["thousands"]),
        (DIGITAL + "convergence:\n  samples: 10,000", ["thousands"]),
        (DIGITAL + "convergence: {samples: [10, 10], max_level: 4}", ["one number for each level"]),
        (DIGITAL + "seed: 1\nseed: 2", ["spec.yaml:7", "spec.yaml:8", "twice"]),
        (DIGITAL.replace("x0: 1", "Sigma: 1"), ["spec.yaml:3", "spec.yaml:5", "twice"]),
        (
            DIGITAL.replace("sigma", "sigam") + "estimator: brnching\nhorizn: 2",
            [
                "spec.yaml:5: sde.sigam",
                "'sigma'",
                "spec.yaml:7: estimator",
                "'branching'",
                "'horizon'",
            ],
        ),
        (DIGITAL.replace("x <=", "X <=") + "seed: -1", ["spec.yaml:6: payoff.set", "seed"]),
        (DIGITAL + "quick: {convergance: {samples: 10}}", ["'convergence'"]),
        (DIGITAL + "compare: [{label: a}, {label: a}]", ["twice"]),
        (DIGITAL + "compare: [{seed: 1}]", ["label"]),
        (
            DIGITAL + "figure: {panels: [varience, {kind: mean, titel: a}]}",
            ["'variance'", "'title'"],
        ),
        (DIGITAL + "version: 2", ["Upgrade"]),
        (DIGITAL + "---\nseed: 1", ["one YAML document"]),
        ("", ["empty"]),
        ("- 1", ["no mapping"]),
        (b"\x89PNG\r\n\x1a\n\0\0", ["not a YAML text"]),
        (DIGITAL.replace("0.2", ".nan"), ["finite"]),
        (DIGITAL.replace("0.2", "-0.2"), ["at least 0"]),
        (DIGITAL.replace("x <= 1", "x - 1"), ["no condition"]),
        (DIGITAL.replace("x0: 1", "x0: [1, 2]"), ["reduce x"]),
        (CUSTOM + "__import__('os').system('touch hacked')", ["unknown function"]),
        (CUSTOM + "y.real", ["unexpected"]),
        (CUSTOM.replace("{y: 1}, d", '{y: 1, "a;b=open(1)": 1}, d') + "y", ["no name"]),
        (CUSTOM.replace("{y: 1}, d", "{y: 1, t: 1}, d") + "y", ["meaning"]),
        (DIGITAL + "title: !!python/object/apply:os.system [touch hacked]", ["tag"]),
        (DIGITAL + "plugin: evil.py", ["Unknown key"]),
        (DIGITAL + "#" * 1_000_001, ["1 MB"]),
        (CUSTOM + "y+" * 5001 + "y", ["10,000 characters"]),
        (CUSTOM + "(" * 101 + "y" + ")" * 101, ["100 deep"]),
        (CUSTOM + "9^9^9^9", ["limit"]),
        (BOMB, ["100,000 nodes"]),
        ("a: " + "[" * 100_000, ["nest"]),
        ("a: &a [*a]", ["alias"]),
        (DIGITAL.replace("x0: 1", "dimension: 1001"), ["limit of 1,000"]),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_mistakes_get_their_cause(mlmc, text, words):
    done = mlmc("estimate spec.yaml", text)
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
    assert [path.name for path in Path().iterdir()] == ["spec.yaml"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("validate .", "folder"),
        ("validate nothing.yaml", "No such file"),
        ("validate spec.yaml --set sde.sigma", "key=value"),
        ("validate spec.yaml --set sde.sigam=1", "--set 'sde.sigam=1': sde.sigam"),
        ("estimate spec.yaml --eps 0", "--eps: estimate.eps"),
        ("estimate spec.yaml --workers 0", "workers"),
        ("estimate spec.yaml --out spec.yaml", "another --out"),
        ("check spec.yaml", "expects nothing"),
        ("plot .", "no result tables"),
    ],
)
def test_mistakes_on_the_command_line(mlmc, command, words):
    done = mlmc(command, DIGITAL)
    assert done.status == 2
    assert words in done.err


def test_an_expression_at_the_limit_of_depth_works(mlmc):
    spec = CUSTOM + "sin(1 + 2*" * 99 + "y" + ")" * 99
    assert mlmc("estimate spec.yaml --eps 0.1 --backend numpy --no-plot", spec).status == 0


def test_mappings_merge_unless_their_type_changes(resolved):
    text = (
        DIGITAL
        + """
estimator: {type: branching, eta: 2}
convergence: {samples: 1000}
compare:
  - {label: merged, estimator: {tau0: 0.25}, sde: {sigma: 0.3}, convergence: {samples: 50}}
  - {label: replaced, estimator: plain, sde: {model: brownian}, quick: {seed: 4}}
quick: {convergence: {max_level: 3}}
"""
    )
    merged, replaced = resolved(text)
    assert (merged["estimator"]["eta"], merged["estimator"]["tau0"]) == (2, 0.25)
    assert (merged["sde"]["sigma"], merged["sde"]["mu"]) == ([0.3], [0.05])
    assert (replaced["estimator"]["type"], replaced["sde"]["mu"], replaced["seed"]) == (
        "plain",
        [0],
        0,
    )
    merged, replaced = resolved(text, quick=True, overrides={"convergence.samples": 7})
    assert merged["convergence"] == {"max_level": 3, "samples": [7]}
    assert replaced["seed"] == 4


def test_a_resolved_spec_gives_itself(resolved):
    (spec,) = resolved(DIGITAL + "estimate: {eps: 0.01}")
    assert (
        mlmc_cli.load(spec)._unchanged[0].description.items()
        <= (spec | {"levels": {"h0": 1, "refinement": 2}}).items()
    )
