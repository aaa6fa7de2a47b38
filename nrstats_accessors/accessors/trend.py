"""Testing a series for a trend."""

from __future__ import annotations

import xarray as xr

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import FITS, documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.layouts.guesses.order import clock_of_x
from nrstats_accessors.layouts.inputs.time import DEFAULT_UNIT, TimeScale
from nrstats_accessors.layouts.keywords.clocks import default_x
from nrstats_accessors.layouts.keywords.seasons import season_codes
from nrstats_accessors.layouts.outputs.attributes import time_attrs
from nrstats_accessors.layouts.typing import Dim, Fields, Table, TimeLike, Variable
from nrstats_accessors.stats.correlate.mann_kendall import MannKendall
from nrstats_accessors.stats.pvalues.resampling import N_RESAMPLES, PValueMethod


@documented(FITS)
class Trends(AccessorBase):
    def mann_kendall(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        season: Variable = None,
        unit: str | None = None,
        origin: TimeLike = None,
        autocorrelation: str | None = None,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The Mann–Kendall test for a monotonic trend, with Sen's slope and its interval.

        Parameters
        ----------
        x : name, labelled object or array, optional
            Times or positions, in any order. By default the index or coordinate.
        season : key, optional
            As for `groupby`, such as ``"time.month"``. Only points of the same season are compared.
        autocorrelation : {"auto", "ar1", "hamed-rao"}, optional
            Let the test and the interval allow for the correlation of neighbouring points. "auto"
            holds its level on short records; the other two are published formulas that do not.
            Adds ``n_eff`` and ``lag1``.
        alternative
            "greater" says that y rises with x.
        method : {"auto", "permutation"}
            "auto" is normal, with corrections for ties and continuity. "permutation" shuffles y
            within each season, and changes only the p-value.

        Returns
        -------
        Result, DataFrame or Dataset
            ``slope``, the median of the slopes between pairs of points; ``intercept``; the slope's
            limits ``ci_low`` and ``ci_high``; ``tau``; ``statistic``, the rising less the falling
            pairs; ``zscore``, ``pvalue`` and ``n``.

        Examples
        --------
        >>> years = [2001, 2002, 2003, 2005, 2006, 2009, 2010]
        >>> pd.Series([3, 5, 4, 8, 40, 11, 12], years).nr.mann_kendall()
        Mann–Kendall trend test
        slope             1
        intercept     -1997
        ci_low          0.5
        ci_high         7.4
        tau        0.714286
        statistic        15
        zscore      2.10263
        pvalue       0.0355
        n                 7
        """
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        statistic = MannKendall(
            season is not None, autocorrelation, alternative, level, pvalue_method
        )
        layout = self._layout(dim, fields)
        y = None if layout.is_dim_after(x, y) else y
        seasons, keys = (None, []) if season is None else season_codes(layout, season)
        times = None if x is None else layout.operand(x, "x")
        values = layout.variable(y, "y", times, *keys)
        times = times or default_x(layout, values, seasons)
        scale = TimeScale.of(times, DEFAULT_UNIT if unit is None else unit, origin)
        layout.clock = "x", clock_of_x(times.name, scale is not None)
        roles = {"y": values, "x": scale.measure(times) if scale else times}
        result = layout.reduce(statistic, roles | ({"season": seasons} if seasons else {}))
        if scale and isinstance(result, xr.Dataset):
            result.attrs |= time_attrs(result, scale.origin, scale.unit)
        return result
