"""A quick part of the calibration table, and checks that the table can fail."""

import warnings
from dataclasses import replace

import pytest

import nrstats_accessors as nr
from tests.calibration.exceptions import excuse
from tests.calibration.rule import measure
from tests.methods import METHODS, example_frame

CALIBRATED = [method for method in METHODS if method.regimes]
(SPEARMAN,) = (method for method in METHODS if str(method) == "spearman-y")


@pytest.mark.parametrize("method", CALIBRATED, ids=str)
def test_some_regimes_of_each_method(method):
    for regime in method.regimes[:: len(method.regimes) // 4 + 1]:
        rates = measure(method, regime, regime.trials // 10)
        assert rates
        assert not [str(rate) for rate in rates if rate.fails and not excuse(rate)]


@pytest.mark.parametrize("method", [m for m in METHODS if not (m.regimes or m.per_row)], ids=str)
def test_a_method_without_regimes_gives_no_pvalue_or_interval(method):
    frame = example_frame()
    assert not method.is_fit
    result = method.call(frame[method.column].nr, frame.__getitem__)
    assert not [name for name in result.keys() if str(name).endswith(("pvalue", "_low"))]  # noqa: SIM118


def test_the_table_catches_an_approximation_that_fails():
    three_points = replace(SPEARMAN.regimes[0], options={"method": "nr"})
    worst = max(measure(SPEARMAN, three_points), key=lambda rate: rate.excess)
    assert worst.fails and worst.silent == pytest.approx(1 / 3, abs=0.01)


def test_only_a_warning_about_the_wrong_answers_excuses_them():
    def warning_of(is_chosen):
        def call(data):
            result = data.value.nr.spearman(data.other, method="nr", dim="row")
            if count := int(is_chosen(result.pvalue).sum()):
                warnings.warn(f"x in {count} of {result.r.size} problems", nr.DataWarning, 1)
            return result

        return any(
            rate.fails for rate in measure(SPEARMAN, replace(SPEARMAN.regimes[0], call=call))
        )

    assert not warning_of(lambda pvalue: pvalue < 0.1)
    assert warning_of(lambda pvalue: pvalue > 0.1)
