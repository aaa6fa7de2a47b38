"""Test thousands of columns at once, and keep the share of false discoveries in check.

The data are simulated, like the expression of genes in four tissues, so the truth is known.
"""

import numpy as np
import pandas as pd

import nrstats_accessors  # noqa: F401  (registers .nr)

GENES, ACTIVE = 10_000, 500

random = np.random.default_rng(0)
tissue = pd.Series(np.repeat(["brain", "heart", "liver", "lung"], 12), name="tissue")
values = random.normal(size=(len(tissue), GENES))
values[tissue == "liver", :ACTIVE] += 1.5
values[random.random(values.shape) < 0.03] = np.nan  # Each column leaves out its own gaps.
genes = pd.DataFrame(values).add_prefix("gene")
active = genes.columns[:ACTIVE]

tests = genes.nr.anova(between=tissue)
pvalues = {
    "not adjusted": tests["pvalue"],
    "Benjamini–Hochberg": tests["pvalue"].nr.adjust_pvalues("bh"),
    "Holm": tests["pvalue"].nr.adjust_pvalues("holm"),
}
found = pd.DataFrame(pvalues) <= 0.05
tally = pd.DataFrame({"found": found.sum(), "false": found.drop(active).sum()})
tally["share false"] = tally["false"] / tally["found"]
print(f"Of {GENES} genes, {ACTIVE} really differ between tissues. At the 5% level:\n")
print(tally.round(3))

print("\nWhere do the two clearest differ? Having been picked, they overstate their effects.\n")
clearest = tests["pvalue"].nsmallest(2).index
print(genes.nr.posthoc(clearest, between=tissue)[["difference", "ci_low", "ci_high"]].round(2))
