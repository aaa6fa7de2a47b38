"""Low-pass, high-pass and band-pass filters, as differences of the data and their low-passes."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.filters import Filter, Output, PanelFilter
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.smoothing.whittaker import Whittaker


@dataclass(frozen=True)
class Band(Filter):
    """Keeps the periods from `shortest` to `longest`. Either may be None, for no limit.

    That is the low-pass at the shortest, or else the data, less any low-pass at the longest.
    Without a column "x", rows lie `step` apart.
    """

    shortest: float | None
    longest: float | None
    step: float = 1.0

    fields = {"value": Field("filtered value", {"y": 1})}

    @property
    def title(self) -> str:
        kind = "Low" if self.longest is None else "High" if self.shortest is None else "Band"
        return f"{kind}-pass filter"

    @property
    def output(self) -> Output:
        return Output.ESTIMATE if self.longest is None else Output.ANOMALY

    @property
    def periods(self) -> list[float]:
        return [period for period in (self.shortest, self.longest) if period is not None]

    @abstractmethod
    def check_period(self, x: Floats | None) -> None:
        """Raise if series at these positions, or else `step` apart, cannot show the periods."""


@dataclass(frozen=True)
class WhittakerBand(Band, PanelFilter):
    order: int = 4
    fill: bool = False

    def check_period(self, x: Floats | None) -> None:
        self._low_pass(self.periods[0]).check_period(x)

    def apply_panel(self, panel: Runs) -> Answer:
        passes = [self._low_pass(period).apply_panel(panel) for period in self.periods]
        values = panel["y"] if self.shortest is None else passes[0].fields["value"]
        if self.longest is not None:
            slow = passes[-1].fields["value"]
            values = np.subtract(values, slow, out=slow)
        return Answer({"value": values}, _either(passes[0].troubles, passes[-1].troubles))

    def _low_pass(self, period: float) -> Whittaker:
        # Where the data are missing, so is what remains of them.
        fill = self.fill and self.shortest is not None
        return Whittaker(None, period, self.order, fill, self.step)


def _either(first: Mapping[str, Bools], second: Mapping[str, Bools]) -> dict[str, Bools]:
    return {cause: troubled | second[cause] for cause, troubled in first.items()}
