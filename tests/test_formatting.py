import pytest

from sigtron_bench.formatting import format_duration


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.011, "11 ms"),
        (1.017, "1.0 seconds"),
        (119, "119 seconds"),
        (120, "2.0 minutes"),
        (14 * 3600, "14 hours"),
        (3 * 86400, "3.0 days"),
    ],
)
def test_a_duration_is_in_the_unit_that_people_would_use(seconds, text):
    assert format_duration(seconds) == text
