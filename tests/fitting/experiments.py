"""Made-up experiments that several tests of the fits use."""

import numpy as np
import pandas as pd


def trial(rows=150, seed=0):
    """Unbalanced, with gaps in y and in two of the predictors."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "arm": rng.choice(list("abc"), rows, p=[0.45, 0.25, 0.3]),
            "sex": rng.choice(list("fm"), rows, p=[0.6, 0.4]),
            "dose": rng.choice([1, 2, 4], rows),
            "age": rng.uniform(20, 70, rows),
            "site": rng.integers(50, size=rows),
        }
    )
    effect = 0.5 * frame.dose + (frame.arm == "b") * (frame.sex == "m") + 0.02 * frame.age
    frame["y"] = effect + rng.normal(size=rows)
    frame["events"] = rng.poisson(np.exp(1 + 0.2 * effect))
    frame.loc[[3, 17], "y"] = frame.loc[8, "age"] = frame.loc[11, "arm"] = np.nan
    return frame
