"""What the checks on a fit found, in numbers and in words."""

from collections.abc import Mapping

import numpy as np

from nrstats_accessors.errors import listing
from nrstats_accessors.fitting.inference.diagnosis import (
    FAULTS,
    LARGEST_VIF,
    MEASURES,
    VIF,
    Diagnosis,
)
from nrstats_accessors.layouts.outputs.console import printable
from nrstats_accessors.layouts.typing import Labelled, Table
from nrstats_accessors.results.fit.state import FitState
from nrstats_accessors.results.fit.storage import HoldsFit

_WORDS = {
    "failed": "There is no fit to judge.",
    "wrong_model": "The model looks wrong: the residuals stay on one side for too long{}.",
    "outlier": "There is an outlier{}. Check that point, or use a robust loss.",
    "errors_understated": "The errors look understated, unless the model is wrong{}.",
    "errors_overstated": "The errors look overstated: the points fit too well{}.",
    "collinear": "Some terms are collinear{}: the data fix their combination, not each alone.",
    "non_parabolic": (
        'Chi-square is not parabolic{}, so stderr misleads. Use conf_int(method="profile").'
    ),
}
_EVIDENCE = {
    "wrong_model": "runs test p = {runs_pvalue:.2g}",
    "outlier": "largest pull {largest_pull:.1f}",
    "errors_understated": "chi2/dof = {reduced_chi2:.3g}",
    "errors_overstated": "chi2/dof = {reduced_chi2:.3g}",
    "collinear": "{inflated}; variance inflated up to {largest_vif:.3g} times",
    "non_parabolic": "off by a factor of {nonlinearity:.3g}",
}


class Diagnostics(HoldsFit):
    """The checks on a fit, made by `Fit.diagnostics`. It prints its findings."""

    __module__ = "nrstats_accessors"

    def __init__(self, state: FitState) -> None:
        self._state = state
        self._fields = state.reduce(Diagnosis(state.recipe))

    def summary(self) -> Table:
        """Each problem's measures, then a flag for each fault that `findings` can name.

        The measures are ``reduced_chi2``, ``q``, ``r2``, ``share_within_1`` and ``beyond_3``
        (of the pulls), ``largest_pull``, ``runs_pvalue``, ``largest_corr``, ``largest_vif``,
        ``condition_number`` and ``nonlinearity``.
        """
        values = {name: values.copy() for name, values in self._fields.items()}
        return self._state.table(Diagnosis.title, values, MEASURES | FAULTS)

    @property
    def vif(self) -> Labelled:
        """How many times each parameter's variance is inflated by the other terms."""
        return self._state.labelled("vif", self._fields["vif"].copy(), VIF)

    @property
    def findings(self) -> Mapping[str, str]:
        """A sentence for each fault that was found, under its name: "failed", "wrong_model",
        "outlier", "errors_understated", "errors_overstated", "collinear" or "non_parabolic".
        """
        state = self._state
        fields = {name: np.asarray(values) for name, values in self._fields.items()}
        if not state.is_single:
            fields["failed"] = fields["failed"] & (np.asarray(state.fields["n"]) > 0)
            return {
                name: f"In {count} of {state.count} problems: {_WORDS[name].format('')}"
                for name in FAULTS
                if (count := fields[name].sum())
            }
        numbers = {name: values[0] for name, values in fields.items()}
        inflated = listing(np.array(state.names)[numbers["vif"] > LARGEST_VIF].tolist())
        evidence = {k: f" ({v.format(**numbers, inflated=inflated)})" for k, v in _EVIDENCE.items()}
        return {name: _WORDS[name].format(evidence.get(name)) for name in FAULTS if numbers[name]}

    def __repr__(self) -> str:
        if self._state.is_lazy:
            return "Diagnostics, not yet computed"
        findings = self.findings.values() or ["Nothing looks wrong."]
        return printable("\n".join(["Diagnostics", *findings]))
