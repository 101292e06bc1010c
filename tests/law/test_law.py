"""Every combination is right, or dgrf says that it is not. `long.py` runs many more."""

from collections import Counter
from functools import cache

import pytest

from dgrf.methods.fft import off_nodes, pairs
from tests.law.cases import METHODS, case
from tests.law.verdict import declare, faults

pytestmark = pytest.mark.slow
NUMBERS = range(6 * len(METHODS))


@cache
def declared(number):
    made = case(number)
    return made, *declare(made, realizations=100)


@pytest.mark.parametrize("number", NUMBERS)
def test_a_field_is_right_or_says_so(number):
    made, fields, said = declared(number)
    assert said or not faults(made, fields), made.label


@pytest.mark.parametrize("number", NUMBERS[: len(METHODS)])
def test_so_is_a_field_of_the_plain_twins(number, monkeypatch):
    monkeypatch.setenv("DGRF_KERNELS", "plain")
    made, fields, said = declared.__wrapped__(number)
    assert said or not faults(made, fields), made.label


def test_so_is_a_field_by_the_ways_of_large_ensembles(monkeypatch):
    reached = set()
    for module, name in (pairs, "fill"), (off_nodes, "_box_around"):
        function = getattr(module, name)

        def noted(*arguments, name=name, function=function):
            reached.add(name)
            return function(*arguments)

        monkeypatch.setattr(module, name, noted)
    monkeypatch.setattr(pairs, "_LEAST_BATCH", 1)
    monkeypatch.setattr(off_nodes, "_FEWEST_SITES", 10)
    for number in NUMBERS[METHODS.index("fftma") :: len(METHODS)]:
        made, fields, said = declared.__wrapped__(number)
        assert said or not faults(made, fields), made.label
        if len(reached) == 2:
            return
    pytest.fail(f"only {reached} was reached")


def test_warnings_and_refusals_are_not_the_way_out():
    excused = Counter(METHODS[n % len(METHODS)] for n in NUMBERS if declared(n)[2])
    # FIM has no waves under two steps, so it must warn of every rough model.
    assert excused.pop("fim") >= 2
    assert excused["srm"] == 0
    assert excused.total() <= len(NUMBERS) // 6, excused
