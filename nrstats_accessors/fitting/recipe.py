"""What all the problems of a fit have in common."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Self

from nrstats_accessors.fitting.conversion import CalibrationModel
from nrstats_accessors.fitting.covariance.classical import Classical, Covariance
from nrstats_accessors.fitting.losses import Loss
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.ties import Ties
from nrstats_accessors.fitting.noise.base import Noise
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.moved import restore_old_names


@dataclass(frozen=True)
class Recipe:
    """A model, a noise, any robust loss, and a way to find the errors.

    Parameters go by their places. The `shared` ones have one value for all the problems, and the
    `unstarted` ones were given no start. `starts` is how many starts to spread, the first
    included; None searches where the start is left open.
    """

    model: Model
    noise: Noise = Gaussian("unknown")
    loss: Loss | None = None
    covariance: Covariance = Classical()
    calibration: CalibrationModel | None = None
    transform: BatchedFunction | None = None
    fixed: tuple[int, ...] = ()
    ties: Ties = ()
    shared: tuple[int, ...] = ()
    priors: tuple[int, ...] = ()
    unstarted: tuple[int, ...] = ()
    starts: int | None = None
    method: str = "lm"
    rcond: float | None = None

    @functools.cached_property
    def free(self) -> tuple[int, ...]:
        held = self.fixed + self.tied
        return tuple(j for j in range(len(self.model.names)) if j not in held)

    @property
    def tied(self) -> tuple[int, ...]:
        return tuple(tie.place for tie in self.ties)

    @property
    def own(self) -> tuple[int, ...]:
        """The free parameters that each problem has to itself."""
        return tuple(j for j in self.free if j not in self.shared) if self.shared else self.free

    @property
    def shared_priors(self) -> int:
        """How many priors belong to no one problem."""
        return len({*self.priors} & {*self.shared})

    def with_shared_fixed(self) -> Self:
        return replace(self, fixed=tuple(sorted(self.fixed + self.shared)), shared=())

    def asks_only_for(self, **accepted: Collection[type]) -> bool:
        """Whether each part is left at its default, or is of exactly one of the accepted types.

        A solver opts in by this, so it never ignores a part or a class that is added later.
        """
        for name, default in _DEFAULTS.items():
            part = getattr(self, name)
            if not (part is default or type(part) in accepted.get(name, ()) or part == default):
                return False
        return True


_DEFAULTS = {field.name: field.default for field in fields(Recipe)}

restore_old_names(__name__)
