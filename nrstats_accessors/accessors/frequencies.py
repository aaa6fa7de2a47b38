"""Anomalies from a mean cycle, and filters that keep a band of periods."""

from __future__ import annotations

from typing import Any

from nrstats_accessors import limits
from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import BANDS, FILTERS, documented
from nrstats_accessors.errors import check_choice, check_flag, check_integer
from nrstats_accessors.layouts.inputs.durations import TimeSpan
from nrstats_accessors.layouts.inputs.time import DEFAULT_UNIT
from nrstats_accessors.layouts.keywords.calendars import without_cycle
from nrstats_accessors.layouts.keywords.positions import Placing
from nrstats_accessors.layouts.typing import Container, Dim, Variable
from nrstats_accessors.smoothing.bands import WhittakerBand
from nrstats_accessors.smoothing.lanczos import Lanczos

_USUAL_ORDER = 4


@documented(FILTERS + BANDS)
class Frequencies(AccessorBase):
    def anomalies(
        self,
        by: str = "month",
        *,
        base: slice | None = None,
        harmonics: int | None = None,
        standardize: bool = False,
        x: Variable = None,
        dim: Dim = None,
    ) -> Container:
        """Take off the mean yearly or daily cycle of a base period.

        A month, season, day or hour with no data in the base period gives NaN and a warning. So
        does a series with none at all. A record shorter than one cycle gets a warning too, and so
        does one that covers less than a third of the base period.

        Parameters
        ----------
        by : {"month", "season", "dayofyear", "hour"}
            The parts of the cycle, each of which has a mean of its own. "dayofyear" goes by the
            date, so 1 March is the same day in every year. In a calendar with leap years,
            29 February takes the mean of the two days beside it, for its spread too.
        base : slice of dates, optional
            The base period, such as ``slice("1961", "1990")``. Both ends count. By default the
            whole record.
        harmonics : int, optional
            Fit a constant and this many waves to the base period, in place of a mean for each
            part. The waves bridge parts with no data, as long as the fit is at least as certain
            there as one point is.
        standardize : bool
            Also divide by each part's standard deviation in the base period, which `harmonics`
            smooths in the same way. If they cannot follow it, as in a dry season, the call warns.
        x : name, labelled object or array, optional
            The dates, in any order and any calendar. By default the index or coordinate.
        dim : name, optional
            On xarray, the dimension to run along. By default the one with dates.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> dates = pd.to_datetime(["2030-01", "2030-07", "2031-01", "2031-07", "2032-01"])
        >>> pd.Series([1, 20, 3, 18, 5], dates).nr.anomalies(base=slice("2030", "2031")).tolist()
        [-1.0, 1.0, 1.0, -1.0, 3.0]
        """
        self._view.refuse_repeats("anomalies")
        return without_cycle(self._layout(dim), by, base, harmonics, standardize, x)

    def lowpass(
        self,
        period: float | TimeSpan,
        *,
        method: str = "whittaker",
        order: int = _USUAL_ORDER,
        window: int | None = None,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        weights: Variable = None,
        fill: bool = False,
        dim: Dim = None,
    ) -> Container:
        """Keep the cycles that are longer than a period, and shift none of them in time.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> day = pd.date_range("2030", periods=400)
        >>> wave = pd.Series(np.cos(2 * np.pi * np.arange(400) / 20), day)
        >>> [round(float(wave.nr.lowpass(period).iloc[200]), 2) for period in ("7D", "20D", "60D")]
        [1.0, 0.5, 0.0]
        """
        self._view.refuse_repeats("lowpass")
        placing = Placing.of(self._layout(dim), x, spacing, unit, weights=weights)
        return _filtered(placing, placing.length(period), None, method, order, window, fill)

    def highpass(
        self,
        period: float | TimeSpan,
        *,
        method: str = "whittaker",
        order: int = _USUAL_ORDER,
        window: int | None = None,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        weights: Variable = None,
        fill: bool = False,
        dim: Dim = None,
    ) -> Container:
        """Keep the cycles that are shorter than a period: the data less their `lowpass`.

        Parameters
        ----------
        fill : bool
            Changes nothing, since a missing point has no value to take the low-pass from.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> t = np.arange(400)
        >>> drifting = pd.Series(0.1 * t + np.cos(2 * np.pi * t / 8))
        >>> drifting.nr.highpass(50)[200:205].round(1).abs().tolist()
        [1.0, 0.7, 0.0, 0.7, 1.0]
        """
        self._view.refuse_repeats("highpass")
        placing = Placing.of(self._layout(dim), x, spacing, unit, weights=weights)
        return _filtered(placing, None, placing.length(period), method, order, window, fill)

    def bandpass(
        self,
        period: tuple[float | TimeSpan, float | TimeSpan],
        *,
        method: str = "whittaker",
        order: int = _USUAL_ORDER,
        window: int | None = None,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        weights: Variable = None,
        fill: bool = False,
        dim: Dim = None,
    ) -> Container:
        """Keep the cycles between two periods: the `lowpass` at one, less that at the other.

        Parameters
        ----------
        period : (shortest, longest)
            Each is a number or a time span, as for `lowpass`. The amplitude is halved at both if
            the longest is at least about twice the shortest. A narrower band lets less through.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> t = np.arange(2000)
        >>> waves = pd.DataFrame({p: np.cos(2 * np.pi * t / p) for p in (4, 40, 500)})
        >>> waves.nr.bandpass((15, 100)).loc[1000].round(2).abs().to_dict()
        {4: 0.0, 40: 1.0, 500: 0.0}
        """
        self._view.refuse_repeats("bandpass")
        if not isinstance(period, tuple | list) or len(period) != 2:
            raise TypeError(
                f'bandpass needs two periods, as in bandpass(("20D", "100D")), not {period!r}.'
            )
        placing = Placing.of(self._layout(dim), x, spacing, unit, weights=weights)
        shortest, longest = map(placing.length, period)
        if not shortest < longest:
            raise ValueError(
                f"The band must be (shortest, longest), but {period[0]!r} is not shorter than "
                f"{period[1]!r}. These are periods, not frequencies."
            )
        return _filtered(placing, shortest, longest, method, order, window, fill)


def _filtered(
    placing: Placing,
    shortest: float | None,
    longest: float | None,
    method: str,
    order: Any,
    window: Any,
    fill: Any,
) -> Container:
    order, fill = check_integer("order", order, 1, limits.WHITTAKER_ORDER), check_flag("fill", fill)
    if check_choice("method", method, ("whittaker", "lanczos")) == "whittaker":
        if window is not None:
            raise TypeError('window is for method="lanczos". Here, order sets the sharpness.')
        return placing.run(WhittakerBand(shortest, longest, order=order, fill=fill))
    unusable = {"order": order != _USUAL_ORDER, "weights": placing.has_weights, "fill": fill}
    for keyword, is_given in unusable.items():
        if is_given:
            raise TypeError(f'{keyword} is for method="whittaker". Lanczos weights are fixed.')
    if window is not None:
        window = check_integer("window", window, 3, limits.SAVGOL_WINDOW)
        if window % 2 == 0:
            raise ValueError(f"A window of {window} has no middle point. Make it odd.")
    return placing.run(Lanczos(shortest, longest, window=window))
