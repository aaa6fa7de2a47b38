import lmfit
import numpy as np

import nrstats_accessors as nr
from tests.other_libraries.data import f, s, same, x, y


def test_fits():
    model, data = lmfit.Model(f), {"data": y.to_numpy(), "x": x.to_numpy()}
    ours = y.nr.fit_curve(f, x, sigma=s)
    theirs = model.fit(**data, weights=1 / s.to_numpy(), scale_covar=False)
    same(ours.params, list(theirs.best_values.values()), 1e-5)
    same(ours.cov, theirs.covar, 1e-4)
    same([ours.chi2, ours.reduced_chi2, ours.dof], [theirs.chisqr, theirs.redchi, theirs.nfree])
    np.testing.assert_allclose(ours.pulls, theirs.residual, atol=1e-4)
    rescaled = model.fit(**data, weights=1 / s.to_numpy())
    same(y.nr.fit_curve(f, x, sigma=s, scale_errors=True).cov, rescaled.covar, 1e-4)

    ours, theirs = y.nr.fit_curve(f, x), model.fit(**data)
    band = ours.band(level=0.682689492)
    same(band["high"] - band["value"], theirs.eval_uncertainty(), 1e-4)
    (_, low), _, (_, high) = theirs.conf_interval(sigmas=[0.95])["tau"]
    same(ours.conf_int(method="profile").loc["tau"], [low, high], 1e-3)


def test_models():
    gaussian = lmfit.lineshapes.gaussian(x, amplitude=np.sqrt(2 * np.pi), center=2, sigma=1)
    same(nr.models.gaussians(1)(x, 1, 2, np.sqrt(2)), gaussian)
    same(nr.models.lorentzian(x, 1, 2, 1), lmfit.lineshapes.lorentzian(x, np.pi, 2, 1))
    same(nr.models.exponential(x, 3, 2, 0), lmfit.lineshapes.exponential(x, 3, 2))


def test_sums_and_information_criteria():
    ours = y.nr.fit_curve(f + nr.models.polynomial(0), x)
    model = lmfit.Model(f) + lmfit.models.ConstantModel()
    theirs = model.fit(y.to_numpy(), x=x.to_numpy(), height=3, tau=2, c=0)
    same(ours.components().T, np.broadcast_arrays(*theirs.eval_components().values()), 1e-3)
    constant = 40 * (1 + np.log(2 * np.pi))
    same([ours.aic - constant, ours.bic - constant], [theirs.aic, theirs.bic], 1e-8)
