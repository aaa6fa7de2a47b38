"""The shortest period that a series can show."""

# In steps. Dates measured in years put a period of exactly two a rounding error below it.
SHORTEST_PERIOD = 2 - 1e-9
TOO_SHORT = "a period shorter than two steps"


def check_period(period: float, step: float) -> None:
    if period < SHORTEST_PERIOD * step:
        raise ValueError(
            f"period={period:g} is shorter than two steps of {step:g}. It is measured "
            "like the positions, not in rows: for dates in days, unless you pass unit=."
        )
