"""The relative potency of two compounds, from a simulated dose-response plate.

The reader's noise grows with its signal. The picture is saved as potency.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nrstats_accessors as nr

hill = nr.models.hill


def noise(signal):
    return 2 + 0.08 * signal


# Ten threefold dilutions of each compound, in triplicate. The candidate is four times as potent.
wells = pd.MultiIndex.from_product(
    [["standard", "candidate"], 30_000 / 3.0 ** np.arange(10), range(3)],
    names=["compound", "nM", "replicate"],
).to_frame(index=False)
ec50 = wells.compound.map({"standard": 400, "candidate": 100})
truth = hill(wells.nM, bottom=5, top=100, ec50=ec50, slope=1)
wells["signal"] = np.random.default_rng(1).normal(truth, noise(truth))

plate = wells.nr.groupby("compound")
separate = plate.fit_curve(hill, "nM", "signal", sigma=noise)
print(separate)

print("\nA ratio of potencies needs parallel curves. Do their slopes or plateaus differ?\n")
shape = ["bottom", "top", "slope"]
differences = {name: separate.contrast(name, "standard", "candidate") for name in shape}
print(pd.DataFrame(differences).T.round(2))

print("\nThey do not, so share them. The candidate's relative potency is the ratio of the EC50s.\n")
parallel = plate.fit_curve(hill, "nM", "signal", sigma=noise, shared=shape)
potency = parallel.contrast("ec50", "standard", "candidate", ratio=True)
print(parallel, potency, sep="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
parallel.plot(ax=left, logx=True)

# Had the doses stopped short of the plateau, the region would be far from an ellipse.
low_doses = wells.query("compound == 'standard' and nM < 5000")
short = low_doses.nr.fit_curve(hill, "nM", "signal", sigma=noise)
short.plot_region(["ec50", "top"], level=0.95, ax=right)
short.plot_region(["ec50", "top"], level=0.95, ax=right, method="profile")
right.set_title("The standard, without its two highest doses")
figure.savefig("potency.png", dpi=100)
