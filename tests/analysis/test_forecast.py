"""The time forecast follows the machine's speed."""

import pytest

from mixloo_core.analysis import forecast
from tests.problems import settings, simulated


def test_a_slower_machine_stretches_the_work_but_not_the_time_limit(monkeypatch):
    def expected(slowness, **changes):
        monkeypatch.setattr(forecast, "slowness", lambda: slowness)
        return forecast.forecast(simulated("poisson"), settings(**changes))

    assert expected(3).seconds == pytest.approx(3 * expected(1).seconds)
    assert expected(3).memory == expected(1).memory
    limited = {"precision": 0.001, "time_limit": 60}
    assert expected(3, **limited).seconds - 60 == pytest.approx(
        3 * (expected(1, **limited).seconds - 60)
    )
