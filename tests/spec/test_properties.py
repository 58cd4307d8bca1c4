"""Any input gives a result or a clear error."""

import yaml
from hypothesis import given
from hypothesis import strategies as st

import mlmc_cli
from tests.support import ROOT, SEEDED

STARTERS = sorted((ROOT / "mlmc_cli" / "examples").glob("*.yaml"))


def loads_or_explains(spec):
    try:
        assert mlmc_cli.load(spec)._unchanged
    except mlmc_cli.SpecError as error:
        assert "spec" in str(error)


@SEEDED
@given(st.sampled_from(STARTERS), st.data())
def test_any_edit_of_a_file_is_a_spec_or_an_error(tmp_path, starter, data):
    text = starter.read_bytes()
    at = data.draw(st.integers(0, len(text)))
    insert = data.draw(
        st.binary(max_size=3) | st.text("{}[]:,&*!|>'\"\n\t -0#?", max_size=3).map(str.encode)
    )
    (tmp_path / "spec.yaml").write_bytes(
        text[:at] + insert + text[at + data.draw(st.integers(0, 9)) :]
    )
    loads_or_explains(tmp_path / "spec.yaml")


KEYS = st.sampled_from(
    [
        "type",
        "model",
        "set",
        "x0",
        "sigma",
        "dimension",
        "correlation",
        "h0",
        "eta",
        "dates",
        "levels",
        "estimator",
        "scheme",
        "compare",
        "quick",
        "label",
        "horizon",
        "figure",
        "panels",
        "state",
        "u",
        "expect",
    ]
)
VALUES = st.recursive(
    st.sampled_from([None, 0, -1, 2, 1e300, 1e-300, "", "x", "auto", "branching", "gbm", True]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)


@SEEDED
@given(st.sampled_from(STARTERS), st.data(), VALUES)
def test_any_value_anywhere_is_a_spec_or_an_error(starter, data, value):
    spec = section = yaml.safe_load(starter.read_bytes())
    key = data.draw(st.sampled_from(list(section)) | KEYS)
    while isinstance(section.get(key), dict) and data.draw(st.integers(0, 3)):
        section = section[key]
        key = data.draw(st.sampled_from(list(section)) | KEYS)
    section[key] = value
    loads_or_explains(spec)
