"""Errors that are worked out from the residuals, after any solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.covariance.classical import Covariance
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array

ERROR_DOF = Field("degrees of freedom of the errors")
# The names of fields that some corrections add.
UNKNOWN_ERRORS = "unknown_errors"  # It marks the parameters whose errors are NaN.
SUPPORT = "support"  # The degrees of freedom that each error really has.
DEFICIT = "cov_deficit"  # A factor of what must be taken off the covariance.


@dataclass(frozen=True)
class Correction(Covariance, ABC):
    """It starts from the classical errors, and adds `fields` to the fit."""

    fields: ClassVar[Mapping[str, Field]] = {"error_dof": ERROR_DOF}
    reads_residuals = True

    @abstractmethod
    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        """The fields that change or are new, for points whose start is their best fit."""

    def correct_in_place(
        self, recipe: Recipe, batch: Batch, fit: Mapping[str, Array]
    ) -> Answer | None:
        """The same for a whole batch where it lies; or None, to decline."""
        return None
