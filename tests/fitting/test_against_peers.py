"""Each form and keyword against an independent implementation."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special

import nrstats_accessors as nr

pytestmark = pytest.mark.filterwarnings("ignore:.*q is unreliable")

X = np.linspace(0, 4, 40)
DESIGN = np.vander(X, 3, increasing=True)
SIGMA = 0.1 + 0.05 * X
COV = np.outer(SIGMA, SIGMA) * 0.7 ** np.abs(np.subtract.outer(range(40), range(40)))


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def quadratic(x, c0, c1, c2):
    return c0 + c1 * x + c2 * x**2


QUADRATICS = {
    "poly": lambda y, **options: y.nr.fit_poly(degree=2, **options),
    "basis": lambda y, **options: y.nr.fit_linear(
        basis={"c0": lambda x: 1, "c1": lambda x: x, "c2": np.square}, intercept=False, **options
    ),
    "curve": lambda y, **options: y.nr.fit_curve(quadratic, **options),
}
every_quadratic = pytest.mark.parametrize("fit_of", QUADRATICS.values(), ids=QUADRATICS)


def noisy(truth, seed=0, outliers=False):
    y = pd.Series(truth + SIGMA * np.random.default_rng(seed).normal(size=X.size), X)
    if outliers:
        y.iloc[[3, 17, 30]] += [4, -3, 6]
    return y


Y = noisy(quadratic(X, 1, 2, -0.5))
DIRTY = noisy(quadratic(X, 1, 2, -0.5), outliers=True)
DECAY = noisy(decay(X, 5, 1.2, 1))


@every_quadratic
def test_ordinary_least_squares(fit_of):
    fit, peer = fit_of(Y), sm.OLS(Y.values, DESIGN).fit()
    assert_allclose(fit.params, peer.params, rtol=1e-8)
    assert_allclose(fit.cov, peer.cov_params(), rtol=1e-8)
    assert_allclose(fit.pvalues, peer.pvalues, rtol=1e-6)
    assert_allclose(fit.conf_int(0.9), peer.conf_int(0.1), rtol=1e-8)
    assert_allclose([fit.r2, fit.chi2, fit.dof], [peer.rsquared, peer.ssr, peer.df_resid])
    assert_allclose(fit.pulls, peer.resid_pearson, atol=1e-8)
    frame = peer.get_prediction(np.vander([-1, 9], 3, increasing=True)).summary_frame()
    assert_allclose(fit.band([-1, 9]), frame.iloc[:, :4], rtol=1e-8)
    assert_allclose(fit.band([-1, 9], prediction=True).iloc[:, 2:], frame.iloc[:, 4:], rtol=1e-8)


@every_quadratic
def test_relative_errors(fit_of):
    fit = fit_of(Y, sigma=2 * SIGMA, scale_errors=True)
    peer = sm.WLS(Y.values, DESIGN, SIGMA**-2).fit()
    assert_allclose([*fit.stderr, fit.r2], [*peer.bse, peer.rsquared], rtol=1e-8)
    assert (fit.pulls**2).sum() == pytest.approx(fit.dof)
    with pytest.warns(nr.DataWarning, match="factor of 3"):
        fit_of(Y, sigma=10 * SIGMA, scale_errors=True)


@every_quadratic
def test_correlated_errors(fit_of):
    y = Y.where(np.arange(40) % 7 != 2)
    kept = y.notna().values
    peer = sm.GLS(y.values[kept], DESIGN[kept], COV[np.ix_(kept, kept)]).fit()
    shuffled = pd.DataFrame(COV, X, X).iloc[::-1, np.roll(range(40), 3)]
    for cov in (COV, shuffled):
        fit = fit_of(y, cov=cov)
        assert_allclose([*fit.params, fit.chi2], [*peer.params, peer.ssr], rtol=1e-8)
        assert_allclose(fit.cov, peer.normalized_cov_params, rtol=1e-8)
    assert_allclose(fit_of(y, cov=COV, scale_errors=True).stderr, peer.bse, rtol=1e-8)


def test_each_group_takes_its_own_block_of_the_covariance():
    fits = Y.nr.groupby(np.arange(40) % 2).fit_line(cov=COV)
    assert_allclose(fits.cov.loc[1], Y.iloc[1::2].nr.fit_line(cov=COV[1::2, 1::2]).cov)


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_counts():
    rng, families = np.random.default_rng(1), sm.families
    counts = pd.Series(rng.poisson(np.exp(3 - 1.2 * X)), X)
    assert (counts == 0).any()
    trials = rng.integers(5, 30, X.size)
    hits = pd.Series(rng.binomial(trials, special.expit(2 * X - 4)), X)
    rising = pd.Series(rng.poisson(1 + 3 * X), X)
    for fit, data, family in (
        (
            counts.nr.fit_curve(lambda x, a, b: np.exp(a + b * x), noise="poisson"),
            counts,
            families.Poisson(),
        ),
        (rising.nr.fit_line(noise="poisson"), rising, families.Poisson(families.links.Identity())),
        (
            hits.nr.fit_curve(
                lambda x, a, b: x[1] * special.expit(a + b * x[0]),
                [X, trials],
                noise="binomial",
                trials=trials,
            ),
            np.c_[hits, trials - hits],
            families.Binomial(),
        ),
    ):
        peer = sm.GLM(np.asarray(data), DESIGN[:, :2], family).fit(tol=1e-14)
        assert_allclose([*fit.params, fit.chi2], [*peer.params, peer.pearson_chi2], rtol=1e-6)
        assert_allclose(fit.cov, peer.cov_params(), rtol=1e-6)


def test_sparse_counts():
    rng = np.random.default_rng(6)
    for truth, options, family in (
        (lambda x, a, b: special.expit(a + b * x), {"trials": 1}, sm.families.Binomial()),
        (lambda x, a, b: np.exp(-a - b * x), {}, sm.families.Poisson()),
    ):
        mean = np.tile(truth(X, -3, 1.8), (60, 1))
        y = rng.binomial(1, mean) if options else rng.poisson(mean)
        noise = "binomial" if options else "poisson"
        fit = pd.DataFrame(y.T, X).nr.fit_curve(truth, noise=noise, **options)
        # Where all the failures come before all the successes, there is no best slope.
        solvable = (np.diff(y) < 0).any(axis=1)
        assert (fit.converged == solvable).all()
        peers = [sm.GLM(row, DESIGN[:, :2], family).fit(tol=1e-12).params for row in y[solvable]]
        assert_allclose(fit.params[solvable] * (1 if options else -1), peers, rtol=1e-5)


@every_quadratic
@pytest.mark.parametrize(
    ("loss", "tuning", "norm"),
    [
        ("huber", None, sm.robust.norms.HuberT()),
        ("huber", 2, sm.robust.norms.HuberT(2)),
        ("biweight", None, sm.robust.norms.TukeyBiweight(6)),
        ("andrews", None, sm.robust.norms.AndrewWave(2.1)),
    ],
)
def test_robust_losses(fit_of, loss, tuning, norm):
    fit = fit_of(DIRTY, loss=loss, tuning=tuning)
    peer = sm.RLM(DIRTY.values, DESIGN, norm).fit(tol=1e-13, conv="coefs", maxiter=500)
    assert_allclose(fit.params, peer.params, rtol=1e-6)
    assert_allclose(fit.pulls, peer.sresid, atol=1e-4)
    assert_allclose(fit.cov, peer.cov_params(), rtol=1e-5)
    assert np.isnan(fit.q)


def test_lorentzian_loss_with_known_errors():
    y = noisy(decay(X, 5, 1.2, 1), outliers=True)
    peer = optimize.least_squares(
        lambda p: (y.values - decay(X, *p)) / SIGMA,
        [5, 1, 1],
        loss="cauchy",
        f_scale=2**0.5,
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )
    assert_allclose(y.nr.fit_curve(decay, sigma=SIGMA, loss="lorentzian").params, peer.x, 1e-6)


def least_absolute(design, y):
    n, m = design.shape
    limits = [(None, None)] * m + [(0, None)] * 2 * n
    cost = np.r_[np.zeros(m), np.ones(2 * n)]
    return optimize.linprog(cost, A_eq=np.c_[design, np.eye(n), -np.eye(n)], b_eq=y, bounds=limits)


@every_quadratic
def test_absolute_loss(fit_of):
    peer = least_absolute(DESIGN / SIGMA[:, None], DIRTY.values / SIGMA)
    assert_allclose(fit_of(DIRTY, sigma=SIGMA, loss="absolute").params, peer.x[:3], rtol=1e-8)


def test_absolute_loss_on_curves():
    table = pd.DataFrame({k: noisy(decay(X, 5, 1.2, 1), k, outliers=True) for k in range(30)})
    fit = table.nr.fit_curve(decay, loss="absolute")
    for k, tau in fit.params["tau"].items():
        for nearby in tau * np.array([0.99, 0.999, 1, 1.001, 1.01]):
            best = least_absolute(np.c_[np.exp(-X / nearby), np.ones(40)], table[k]).fun
            assert fit.abs_dev[k] * 40 <= best * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore:.*a value that many points share")
def test_absolute_loss_with_many_ties():
    rng = np.random.default_rng(2)
    u, v, y = rng.integers(4, size=(3, 40, 25))
    data = xr.Dataset({k: (("case", "row"), a) for k, a in {"u": u, "v": v, "y": y}.items()})
    fit = data.nr.fit_linear(["u", "v"], "y", loss="absolute", dim="row")
    best = [least_absolute(np.c_[np.ones(25), u[i], v[i]], y[i]).fun for i in range(40)]
    assert_allclose(fit.abs_dev * 25, best, rtol=1e-9)


@pytest.mark.parametrize("method", ["lm", "gauss-newton", "gradient"])
@pytest.mark.parametrize("with_jac", [None, list, np.column_stack])
def test_curves(method, with_jac):
    def jac(t, a, tau, b):
        return with_jac([np.exp(-t / tau), a * t / tau**2 * np.exp(-t / tau), np.ones_like(t)])

    fit = DECAY.nr.fit_curve(decay, sigma=SIGMA, method=method, jac=with_jac and jac)
    params, cov = optimize.curve_fit(decay, X, DECAY, None, SIGMA, True, xtol=1e-14, ftol=1e-14)
    assert_allclose(fit.params, params, rtol=1e-6)
    assert_allclose(fit.cov, cov, rtol=1e-5)


@pytest.mark.parametrize(
    "bounds", [([0, 0, 1.3], [9, 9, 9]), ([0, 0, -9], [4.5, 1.0, 9]), (0, np.inf)], ids=str
)
@pytest.mark.filterwarnings("ignore:.*at its bound")
def test_bounds(bounds):
    def guarded(t, *params):
        assert all(
            np.all((low <= p) & (p <= high)) for p, low, high in np.broadcast(params, *bounds)
        )
        return decay(t, *params)

    fit = DECAY.nr.fit_curve(guarded, p0=[1, 0.5, 2], bounds=bounds)
    peer, _ = optimize.curve_fit(
        decay, X, DECAY, [1, 0.5, 2], bounds=bounds, xtol=1e-15, ftol=1e-15
    )
    assert_allclose(fit.params, peer, rtol=1e-6)
    assert ("at its bound" in repr(fit)) == (bounds != (0, np.inf))


@every_quadratic
@pytest.mark.parametrize("name", ["c0", "c1", "c2"])
def test_fixed(fit_of, name):
    fit, j = fit_of(Y, fixed={name: 0.7}), int(name[1])
    peer = sm.OLS(Y.values - 0.7 * DESIGN[:, j], np.delete(DESIGN, j, 1)).fit()
    assert_allclose(fit.params, np.insert(peer.params, j, 0.7), rtol=1e-7)
    assert_allclose(fit.stderr, np.insert(peer.bse, j, 0), rtol=1e-7)
    assert fit.dof == 38


@every_quadratic
def test_everything_fixed_judges_a_given_curve(fit_of):
    fit = fit_of(Y, sigma=SIGMA, fixed={"c0": 1, "c1": 2, "c2": -0.5})
    assert fit.chi2 == pytest.approx((((Y - quadratic(X, 1, 2, -0.5)) / SIGMA) ** 2).sum())
    assert (fit.dof, fit.rank, fit.converged) == (40, 0, True)


@every_quadratic
def test_a_prior_is_one_more_row(fit_of):
    for sigma in (0.2, None):
        fit = fit_of(Y, sigma=sigma, prior={"c1": (1.5, 0.05)})
        sigma = sigma or fit_of(Y).residual_std
        peer = sm.OLS(np.r_[Y / sigma, 30], np.r_[DESIGN / sigma, [[0, 20, 0]]]).fit()
        assert_allclose(fit.params, peer.params, rtol=1e-8)
        assert_allclose(fit.cov, peer.normalized_cov_params, rtol=1e-8)
        assert fit.dof == 38


@every_quadratic
def test_two_halves_make_the_whole(fit_of):
    first = fit_of(Y.iloc[:20], sigma=SIGMA[:20])
    second, whole = fit_of(Y.iloc[20:], sigma=SIGMA[20:], prior=first), fit_of(Y, sigma=SIGMA)
    assert_allclose(second.params, whole.params, rtol=1e-8)
    assert_allclose(second.cov, whole.cov, rtol=1e-8)
    assert first.chi2 + second.chi2 == pytest.approx(whole.chi2)


def test_priors_carry_their_clock_and_their_cells_even_far_from_the_origin():
    days = pd.date_range("2020-01-01", periods=40, name="time")
    grid = xr.DataArray(np.c_[Y, DECAY], {"time": days, "cell": ["a", "b"]})
    options = {"degree": 4, "sigma": 0.2, "dim": "time"}
    first = grid[:20, ::-1].nr.fit_poly(unit="hour", origin="1900-01-01", **options)
    second = grid[20:].nr.fit_poly(prior=first, **options)
    assert (second.unit, second.origin) == ("hour", pd.Timestamp("1900-01-01"))
    xr.testing.assert_allclose(second.band(days), grid.nr.fit_poly(**options).band(days), rtol=1e-8)


def test_transform_carries_sigma():
    fit = DECAY.nr.fit_line(sigma=SIGMA, transform=np.log)
    by_hand = np.log(DECAY).nr.fit_line(sigma=SIGMA / DECAY)
    assert_allclose(fit.summary(), by_hand.summary(), rtol=1e-6)
    assert_allclose(fit.pulls, by_hand.pulls, atol=1e-8)
    by_math = DECAY.nr.fit_line(sigma=SIGMA, transform=math.log)
    assert_allclose(by_math.params, fit.params)
    slope = np.diag(2 * (DECAY - 3))
    assert_allclose(
        DECAY.nr.fit_line(cov=COV, transform=lambda y: (y - 3) ** 2).cov,
        ((DECAY - 3) ** 2).nr.fit_line(cov=slope @ COV @ slope).cov,
    )


def test_errors_in_x_are_self_consistent():
    fit = DECAY.nr.fit_curve(decay, sigma=SIGMA, sigma_x=0.05)
    a, tau, _ = fit.params
    sigma = np.hypot(SIGMA, 0.05 * a / tau * np.exp(-X / tau))
    assert_allclose(fit.summary(), DECAY.nr.fit_curve(decay, sigma=sigma).summary(), rtol=1e-4)


def test_the_line_with_both_errors_finds_the_global_minimum():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, 200, 6))
    sx, sy = np.exp(rng.normal(-1, 1.5, (2, 200, 6)))
    sx[:, 0], sy[:, 1] = 0, 0
    data = xr.Dataset(
        {k: (("case", "i"), v) for k, v in {"x": x, "y": y, "sx": sx, "sy": sy}.items()}
    )
    fit = data.nr.fit_line("x", "y", sigma="sy", sigma_x="sx", dim="i")
    slope = np.tan(np.linspace(-1.57, 1.57, 2000))[:, None, None]
    w = 1 / (sy**2 + (slope * sx) ** 2)
    miss = y - slope * x
    miss -= (w * miss).sum(-1, keepdims=True) / w.sum(-1, keepdims=True)
    assert (fit.chi2 <= (w * miss**2).sum(-1).min(0) * (1 + 1e-12)).all()


def test_a_cloud_with_no_direction_has_infinite_errors():
    cloud = pd.Series([0.1, -0.2, 0.3, 0.0], [0.2, 0.1, -0.1, -0.3])
    with pytest.warns(nr.DataWarning, match="do not bound the slope"):
        fit = cloud.nr.fit_line(sigma=1, sigma_x=1)
    assert np.isinf(fit.stderr).all() and np.isinf(fit.band()["stderr"]).all()


def test_both_errors_with_other_keywords_and_exact_y():
    options = {"sigma": SIGMA, "sigma_x": 0.3}
    free = DECAY.nr.fit_line(**options)
    held = DECAY.nr.fit_line(fixed={"intercept": free.params["intercept"]}, **options)
    vague = DECAY.nr.fit_line(prior={"slope": (0, 1e6)}, **options)
    for fit in (held, vague):
        assert_allclose([*fit.params, fit.chi2], [*free.params, free.chi2], rtol=1e-7)
    inverse = pd.Series(X).nr.fit_line(DECAY.values, sigma=0.3)
    exact_y = DECAY.nr.fit_line(sigma_x=0.3)
    assert_allclose([1 / exact_y.params["slope"], exact_y.q], [inverse.params["slope"], inverse.q])


def test_legendre():
    fit = Y.nr.fit_poly(X / 2 - 1, degree=4, basis="legendre")
    assert_allclose(fit.params, np.polynomial.legendre.legfit(X / 2 - 1, Y, 4))


def test_rank_deficiency_gives_the_least_norm():
    frame = pd.DataFrame({"u": X, "v": 2 * X + 1, "w": X**2, "y": Y.values})
    with pytest.warns(nr.DataWarning, match="'intercept', 'u', 'v', whose"):
        fit = frame.nr.fit_linear(["u", "v", "w"], "y")
    assert_allclose(fit.params, np.linalg.pinv(sm.add_constant(frame[["u", "v", "w"]])) @ frame.y)
    full = Y.nr.fit_poly(degree=2)
    assert_allclose(fit.stderr, [np.inf] * 3 + [full.stderr["c2"]])
    assert_allclose(fit.band(), full.band())
    assert (fit.rank, fit.dof) == (3, 37)
    assert np.isinf(fit.band({"u": 1, "v": 0, "w": 1})["stderr"])
    with pytest.warns(nr.DataWarning, match="do not determine"):
        assert frame.nr.fit_linear(["u", "w"], "y", rcond=0.3).rank == 2


def test_many_predictors():
    design = np.random.default_rng(4).normal(size=(200, 60))
    y = pd.Series(design.sum(axis=1) + np.sin(np.arange(200)))
    fit, peer = y.nr.fit_linear(list(design.T)), sm.OLS(y, sm.add_constant(design)).fit()
    assert_allclose([*fit.params, *fit.stderr], [*peer.params, *peer.bse])


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (nr.models.exponential, [500, 12, 30]),
        (nr.models.exponential, [-2e-6, -20, 1e-5]),
        (nr.models.lorentzian, [-40, 31, 2]),
        (nr.models.logistic, [7e5, 20, -3]),
        (nr.models.power_law, [0.02, -1.6]),
        (nr.models.gaussians(1), [3, 40, 1.5]),
        (nr.models.gaussians(2), [10, 22, 4, 6, 29, 5]),
        (nr.models.gaussians(3), [4, 10, 2, 9, 25, 3, 5, 31, 3]),
    ],
    ids=str,
)
def test_ready_models_find_their_own_start(model, truth):
    rng = np.random.default_rng(5)
    x = rng.permutation(np.linspace(1, 50, 150))
    clean = model(x, *truth)
    y = clean + 0.01 * np.ptp(clean) * rng.normal(size=(30, x.size))
    y[rng.random(y.shape) < 0.05] = np.nan
    fit = pd.DataFrame(y.T, x).nr.fit_curve(model)
    assert (abs(fit.params - truth) < 5 * fit.stderr).all(axis=None)
    assert_allclose(fit.params, pd.DataFrame(y.T, x).nr.fit_curve(model, p0=truth).params, 1e-5)
