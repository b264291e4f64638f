"""--set."""

from dataclasses import dataclass

import pytest

from snooze.errors import UsageError
from snooze_training.settings import CommonSettings


@dataclass(frozen=True)
class Mine(CommonSettings):
    gain: float = 1.0


def test_our_settings_have_a_range_and_a_users_own_have_none():
    """From Python 3.14, a class's annotations are no longer among its variables."""
    settings = Mine(10, 2, 0.1).overridden({"steps": "5", "gain": "2.5"})
    assert (settings.steps, settings.gain) == (5, 2.5)
    with pytest.raises(UsageError, match="from 0 to under 1"):
        settings.overridden({"learning_rate": "2.5"})
