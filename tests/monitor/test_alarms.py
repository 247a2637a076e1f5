"""The threshold of an alarm, against its proved bound."""

import numpy as np
import pytest

from spark_histtest._monitor.alarms import SERIES_MARGIN, TABLE_MARGIN, threshold_above
from spark_histtest._monitor.forecasts import ForecastModel
from spark_histtest._monitor.periods import Period, Window
from spark_histtest._monitor.scores import AnomalyScores
from spark_histtest._monitor.series import Series, ShareTransform
from tests.support.orders import day


@pytest.mark.parametrize("tails", [1, 3, 30])
def test_exchangeable_periods_alarm_within_the_proved_bound(tails):
    """Of 300 figures whose swings follow Student's t. With one degree of freedom, wild periods are the rule."""
    rng, periods, alarms, runs = np.random.default_rng(tails), 36, 0, 300
    window = Window([Period.of(day(number)) for number in range(periods)])
    for _ in range(runs):
        shares = 1 / (1 + np.exp(np.clip(1 + 0.1 * rng.standard_t(tails, (300, periods)), -30, 30)))
        series = Series(
            "value",
            np.arange(periods),
            rng.binomial(5000, shares) / 5000,
            ShareTransform(np.full(periods, 5e3)),
            0.01,
            None,
        )
        scores = AnomalyScores(ForecastModel(series, window), 1.0, 0.05).scores.max(axis=0)
        calibrated = scores / threshold_above(scores, SERIES_MARGIN)
        alarms += calibrated[-1] > threshold_above(calibrated, TABLE_MARGIN)
    assert alarms / runs <= (0.05 if tails > 1 else 1 / 9)
