"""The regimes of the intervals of a mean and of a quantile."""

import numpy as np
from scipy import stats

from tests.calibration.associations import in_exponential_window, red
from tests.calibration.draws import AMPLE, SIZES
from tests.calibration.regime import Column, Regime, varied
from tests.calibration.samples import one_sample

_WEIGHTS = {
    "weights from 1 to 10": lambda n: np.geomspace(1, 10, n),
    "weights from 1 to 1000": lambda n: np.geomspace(1, 1000, n),
    "one heavy weight": lambda n: np.append(np.ones(n - 1), n / 3),
}


def _quantiles(weights=None):
    def regime(shape, q, n):
        def draw(rng, trials):
            columns = {"value": shape.rvs(size=(trials, n), random_state=rng)}
            return columns | ({"sigma": _WEIGHTS[weights](n)} if weights else {})

        name = f"{shape.dist.name}, q = {q}, {n}" + f", {weights}" * bool(weights)
        ample = n == AMPLE and weights != "one heavy weight"
        return Regime(name, draw, {"ci": shape.ppf(q)}, {"q": q}, ample=ample, trials=4000)

    return [
        regime(shape, q, n)
        for shape in (stats.expon(), stats.poisson(2))
        for q in (0.05, 0.25, 0.5, 0.9)
        for n in (3, 6, 10, 20, 50, AMPLE)
    ]


def _cluster_means():
    """Half of the variance is the clusters' own."""

    def regime(name, sizes, interval):
        cluster = np.repeat(np.arange(len(sizes)), sizes)

        def draw(rng, trials):
            shifts = rng.normal(size=(trials, len(sizes)))[:, cluster]
            return {"value": shifts + rng.normal(size=shifts.shape), "cluster": cluster}

        def call(data):
            view = data.value.nr.bootstrap(499, seed=0, interval=interval, cluster=data.cluster)
            return view.moments(fields="mean")["mean"].to_dataset("estimate")

        name = f"{interval} bootstrap of {len(sizes)} clusters of {name}"
        return Regime(name, draw, {"value": 0}, call=call, ample=len(sizes) > 50, trials=1000)

    return [
        regime(name, np.resize(sizes, count), interval)
        for name, sizes in {"4": [4], "1 to 9": [1, 2, 3, 9]}.items()
        for count in (5, 20, 26, 44, 60)
        for interval in ("percentile", "bca")
    ]


MEAN = [
    *one_sample(sizes=SIZES, ci=0),
    *varied(one_sample(sizes=SIZES, ci=0), weights=Column("sigma")),
    *varied(red(ci=0), autocorrelation="auto"),
    *in_exponential_window("moments", level=0.95),
    *_cluster_means(),
]
QUANTILE = _quantiles()
WEIGHTED_QUANTILE = [regime for weights in _WEIGHTS for regime in _quantiles(weights)]
