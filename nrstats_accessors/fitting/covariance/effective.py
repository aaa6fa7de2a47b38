"""The errors of a fit whose weights say how much each point matters, and not how precise it is."""

from dataclasses import dataclass

from nrstats_accessors.fitting.covariance.classical import Covariance


@dataclass(frozen=True)
class EffectivePoints(Covariance):
    """Those of n_eff points with the same weighted moments, as in an exponential window.

    With N in its place, the errors would shrink for ever as points of no weight pile up.
    """

    note = "The window is worth n_eff points, on which the errors rest."
    refusals = {"likelihood": "An exponential window discounts its older points"}
    point_count = "n_eff"
