from mlmc_cli.cli.forecast import Forecast


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_a_young_guess_is_not_shown_and_an_older_one_is():
    forecast = Forecast(clock := Clock())
    forecast.expect(1e11, is_certain=False)
    clock.now = 1
    forecast.advance(1e6, reused=False)
    assert forecast.in_words() == "running for 0:00:01"
    forecast.expect(3e6, is_certain=False)
    assert forecast.in_words() == "25%, about 0:00:03 left"


def test_work_past_the_plan_is_not_called_complete():
    forecast = Forecast(clock := Clock())
    forecast.expect(10, is_certain=True)
    clock.now = 75
    forecast.advance(30, reused=False)
    assert forecast.in_words() == "running for 0:01:15"


def test_many_runs_are_forecast_from_the_time_of_the_earlier_ones():
    forecast = Forecast(clock := Clock())
    clock.now = 20
    forecast.start_run(0.2, 0.1)
    forecast.expect(10, is_certain=True)
    forecast.advance(10, reused=False)
    assert forecast.in_words() == "30%, about 0:01:20 left"  # this run's checks are to come


def test_stored_samples_count_as_done_and_not_as_speed():
    forecast = Forecast(clock := Clock())
    forecast.expect(100, is_certain=True)
    forecast.advance(80, reused=True)
    clock.now = 5
    forecast.advance(10, reused=False)
    assert forecast.in_words() == "90%, about 0:00:05 left"


def test_a_last_run_that_is_far_longer_has_its_own_forecast():
    forecast = Forecast(clock := Clock())
    clock.now = 1
    forecast.start_run(0.75, 0.25)
    forecast.expect(100, is_certain=False)
    clock.now = 21
    forecast.advance(20, reused=False)
    assert forecast.in_words() == "80%, about 0:01:20 left"


def test_calls_that_grow_at_a_fixed_cost_are_not_forecast_from_the_first_ones():
    forecast = Forecast(clock := Clock())
    forecast.expect(60**3, is_certain=False)
    for second in range(1, 21):
        clock.now = second
        forecast.advance(second**3 - (second - 1) ** 3, reused=False)
    assert forecast.in_words() == "4%, about 0:00:40 left"
