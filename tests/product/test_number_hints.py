"""Numbers that are written as in a report get a message that says how to write them."""

import pytest

import jaxhydro as jh
from jaxhydro.common.settings import checked, parse_toml
from jaxhydro.study.record import RecordTable


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("capacity = 1,205,000", "Thousands separators.*1205000"),
        ("at_most = 5%  # of years", "percent sign.*0.05"),
        ("criteria = [{at_most = 2.5 %, level = 0.1}]", "percent sign.*0.025"),
        ("cut = 0,25", "decimal comma.*0.25"),
        ("capacity = 1205 GL", "no unit"),
    ],
)
@pytest.mark.parametrize("end", ["", "\nseed = 1\n"])
def test_in_a_study(line, words, end):
    with pytest.raises(jh.InputError, match=words):
        parse_toml(f'title = "5% of 1,000"\n{line}{end}', "study.toml")


def test_in_quotes():
    with pytest.raises(jh.InputError, match=r"in tolerance.*fraction 0.05"):
        checked(RecordTable, {"files": "a.csv", "tolerance": "5%"}, "study.toml")
