"""One experiment, from its assumptions to a table of which groups differ.

The RAND Health Insurance Experiment assigned families at random to plans under which they paid
different shares of their medical bills. Its data come with the statsmodels package.
"""

from importlib.resources import files

import pandas as pd

import nrstats_accessors  # noqa: F401  (registers .nr)

records = pd.read_csv(files("statsmodels.datasets.randhie") / "src" / "randhie.csv")

# The tests take rows as independent. One year of the adult women leaves few from the same family.
# The plan with an individual deductible is not a plain share of the bill.
women = records.query("year == 1 and female == 1 and child == 0 and idp == 0")
women = women.rename(columns={"mdvis": "visits", "coins": "percent_paid"})
plans = women.nr.groupby("percent_paid")

print("Visits to a doctor in the first year, by the percentage of the bill that one pays:\n")
print(plans.moments("visits")[["n", "mean", "std", "skew"]].round(2))

print("\nWere the groups alike to begin with?\n")
before = women.nr.anova(["xage", "educdec", "disea"], between="percent_paid")
print(before[["statistic", "pvalue"]].set_axis(["age", "schooling", "diseases"]).round(3))

print("\nAre the visits normal in each group, and equally spread?\n")
print(plans.shapiro("visits"), end="\n\n")
print(women.nr.levene("visits", between="percent_paid"))

print("\nThey are skewed, and the groups differ in size. So compare means without pooling the")
print("variances, and check the verdict by ranks.\n")
welch = women.nr.anova("visits", between="percent_paid", equal_var=False)
print(welch, end="\n\n")
print(women.nr.kruskal("visits", between="percent_paid"))

print("\nWhich plans differ, and by how many visits a year?\n")
pairs = women.nr.posthoc("visits", between="percent_paid", test="games-howell")
by_ranks = women.nr.posthoc("visits", between="percent_paid", test="dunn")
table = pairs[["difference", "ci_low", "ci_high", "pvalue"]].assign(by_ranks=by_ranks["pvalue"])
print(table.round(3))
