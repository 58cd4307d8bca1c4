"""What keeps a run from being called converged."""

import math

import numpy as np
from pytest import approx

from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.audit.evidence import same_law, unsettled_level
from mlmc_cli.driver.findings import counts_to_meet, first_unmet, is_hopeless
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.driver.loop import concluded
from mlmc_cli.driver.source import Source
from mlmc_cli.driver.telescoping import mismatch
from tests.driver.parts import regular, tally
from validation.hierarchies import Synthetic

SOURCE = Source(Synthetic())


def test_counts_are_raised_to_meet_a_finding():
    findings = [Finding("a", level=3), Finding("b", samples=[0, 900]), Finding("c", "Mend it.")]
    assert counts_to_meet(SOURCE, [5000, 600], findings) == [5000, 900, 256, 128]


def test_the_gravest_unmet_finding_is_reported():
    doubt, fatal = Finding("doubt", "Try more."), Finding("fault", "Mend it.", force=Force.FATAL)
    short = Finding("short", samples=[100])
    assert first_unmet(SOURCE, [99], [doubt, short, fatal]) == "fault. Mend it."
    assert first_unmet(SOURCE, [99], [doubt, short]).startswith("short. ")
    assert first_unmet(SOURCE, [100], [doubt, short]) == "doubt. Try more."
    assert first_unmet(SOURCE, [99], [short._replace(force=Force.ADVICE)]) == ""


def test_only_a_firm_finding_beyond_the_limits_ends_the_sampling():
    huge = Finding("huge", samples=[1e15])
    assert is_hopeless(SOURCE, [huge])
    assert not is_hopeless(SOURCE, [huge._replace(force=Force.PRECAUTION), Finding("doubt")])


def test_a_value_above_its_tolerance_is_not_converged():
    tallies = [tally(100, 2.0**-n, 4.0**-n) for n in range(9)]
    error = math.sqrt(assess(Synthetic(), tallies).squared_error[0])
    assert not concluded(SOURCE, tallies, Goal(1.01 * error)).failure
    assert not concluded(SOURCE, tallies, Goal(0.99 * error)).passed.any()
    assert concluded(SOURCE, tallies, Goal(2 * error), [Finding("doubt")]).failure == "doubt."


def test_the_mismatch_of_two_levels():
    found = mismatch(tally(100, 0.5, 1, fine=(3, 4)), tally(400, 0, 0, fine=(2, 1)))
    assert np.ravel(found) == approx([0.5, 0.1 + 0.2, 0.1])
    assert found.consistency == approx([0.5 / 1.2])


def test_finer_levels_that_still_move_are_found():
    state = regular(Synthetic(), 6)
    calm = [tally(1000, 2.0**-n, 4.0**-n, fine=(1, 1)) for n in (7, 8)]
    assert unsettled_level(state, calm, 0.02, 0.25) == 0
    assert (
        unsettled_level(state, [calm[0], tally(1000, 0.1, 4.0**-8, fine=(1, 1))], 0.02, 0.25) == 8
    )
    assert unsettled_level(state, [tally(1000, 0, 0.01, fine=(1, 1))], 0.02, 0.25) == 7


def test_laws_that_differ_are_told_apart():
    first, second = np.random.default_rng(0).normal(size=(2, 1, 1024))
    assert same_law(first, second)
    assert not same_law(first, 3 * second)
    assert not same_law(first + 1, second)


def test_a_finer_level_that_undoes_the_one_before_is_found_too():
    finer = [tally(1000, mean, 4.0**-8, fine=(1, 1)) for mean in (0.1, -0.1)]
    assert unsettled_level(regular(Synthetic(), 6), finer, 0.02, 0.25) == 8


def test_a_relative_tolerance_is_a_share_of_the_value():
    state = regular(Synthetic(), 2)
    assert Goal(rtol=0.1).achieved(state) == approx(0.175)
    assert Goal(0.2, 0.1).achieved(state) == 0.2
