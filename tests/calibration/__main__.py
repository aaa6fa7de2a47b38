"""Simulate true null hypotheses for every method, and print the failures, worst first."""

import argparse
import re
import sys

import nrstats_accessors as nr
from tests.calibration.exceptions import excuse
from tests.calibration.rule import measure
from tests.calibration.summary import print_summary
from tests.methods import METHODS


def main():
    parser = argparse.ArgumentParser("python -m tests.calibration", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="of the methods and regimes to run")
    parser.add_argument("--all", action="store_true", help="print the rates that pass too")
    parser.add_argument("--scipy", action="store_true", help="print the manual's table instead")
    arguments = parser.parse_args()
    nr.set_options(compile="always")
    if arguments.scipy:
        return print_summary()
    rates = [
        rate
        for method in METHODS
        for regime in method.regimes
        if re.search(arguments.pattern, f"{method} {regime.name}")
        for rate in measure(method, regime)
    ]
    failures = [rate for rate in rates if rate.fails and not excuse(rate)]
    for rate in sorted(rates, key=lambda rate: (rate not in failures, -rate.excess)):
        if rate.fails or arguments.all:
            verdict = "FAILS" if rate in failures else "listed" if rate.fails else ""
            print(f"{verdict:6} {rate}")
    regimes = len({(rate.method, rate.regime) for rate in rates})
    print(f"{len(failures)} failures among {len(rates)} rates, in {regimes} regimes.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
