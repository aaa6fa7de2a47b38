"""The failures that are accepted, each with its reason. The manual lists them too."""

import re
from typing import NamedTuple


class Excuse(NamedTuple):
    """`pattern` is matched against a rate's method, regime and kind."""

    pattern: str
    reason: str


EXCUSES = [
    Excuse(
        r"(equal_var=False|games-howell)(?!.*red noise).*(normal, [345] and|levels of \([345],)",
        "Welch's tests are, even with a tiny sample, the accepted standard.",
    ),
    Excuse(
        r"^(?!pearson|spearman).*red noise at (0.95, (25|40|100) |0.8, 25|0.[58], (25|40) at 0.1%)",
        "A record that is worth only a few independent points cannot show how persistent it is.",
    ),
    Excuse(
        r"bootstrap of std.*, (30|50) misses",
        "A resample understates the tails, so the interval of a spread needs about 100 rows.",
    ),
    Excuse(
        r"autocorrelation=(ar1|hamed-rao)|method=nr",
        "A published approximation that is asked for by name is given as it was published.",
    ),
]


def excuse(rate):
    described = f"{rate.method} {rate.regime} {rate.kind}"
    found = (one for one in EXCUSES if re.search(one.pattern, described))
    return None if rate.cries_wolf else next(found, None)
