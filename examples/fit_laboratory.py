"""A whole laboratory analysis, on simulated readings of a cooling block of metal.

Calibrate the thermometer, fit the cooling curve, judge the fit, report random and systematic
errors, and propagate them to the rate at which the block first lost heat.
"""

import numpy as np
import pandas as pd

import nrstats_accessors  # noqa: F401

rng = np.random.default_rng(4)
VOLT_NOISE, BATH_ERROR, HEAT_CAPACITY = 0.002, 0.3, 385.0  # In V, K and J/K.


def volts_at(celsius):
    """The thermometer's true response, which the analysis does not know."""
    return 0.1 + 0.02 * celsius - 2e-5 * celsius**2


def cooling(t, excess, tau, room):
    return room + excess * np.exp(-t / tau)


baths = np.linspace(10, 100, 10)
standards = pd.DataFrame({"volts": volts_at(baths), "celsius": rng.normal(baths, BATH_ERROR)})
seconds = pd.Index(np.arange(0.0, 1800, 30), name="seconds")
volts = pd.Series(rng.normal(volts_at(cooling(seconds, 70, 500, 21)), VOLT_NOISE), seconds)

print("1. Calibrate: temperature as a function of the reading")
thermometer = standards.nr.fit_poly("volts", "celsius", degree=2, sigma=BATH_ERROR)
print(thermometer)

print("\n2. Fit the raw readings through the calibration")
fit = volts.nr.fit_curve(cooling, p0=[50, 300, 20], sigma=VOLT_NOISE, calibration=thermometer)
print(fit)

print("\n3. Judge the fit")
print(fit.diagnostics())

print("\n4. Report 95% intervals, with both kinds of error")
print(fit.conf_int().round(2))

print("\n5. Propagate to the first loss of heat, in watts")
print(fit.propagate(lambda excess, tau: HEAT_CAPACITY * excess / tau))
print(f"The truth is {HEAT_CAPACITY * 70 / 500:.2f}.")
