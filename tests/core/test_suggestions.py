import pytest

from neurodyn.core.errors import did_you_mean


@pytest.mark.parametrize(
    ("typed", "options", "meant"),
    [("Cz", ["Fcz.", "Cz..", "Cpz."], "Cz.."), ("choise", ["onset", "choice"], "choice")],
)
def test_the_closest_name_is_suggested(typed, options, meant):
    assert did_you_mean(typed, options) == f' Did you mean "{meant}"?'
