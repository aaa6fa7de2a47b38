"""Reading `fields`."""

from collections.abc import Collection, Iterable, Mapping, Set

from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.equivalents import our_method
from nrstats_accessors.errors import listing, suggestion
from nrstats_accessors.layouts.typing import Fields


def with_fields(statistic: Statistic, fields: Fields, added: Collection[str] = ()) -> Statistic:
    """The statistic that gives just what a call asked for. A keyword may have `added` some."""
    if isinstance(fields, str) and fields == "all":
        return statistic.only(list(statistic.fields))
    if fields is None:
        usual = statistic.usual_fields
        if added:
            chosen = {*(usual or statistic.outputs), *added}
            usual = [name for name in statistic.fields if name in chosen]
        return statistic if usual is None else statistic.only(usual)
    if isinstance(fields, Set | Mapping) or not isinstance(fields, Iterable):
        raise TypeError(f"fields must be the name of a field or a list of them, not {fields!r}.")
    names, known = [fields] if isinstance(fields, str) else list(fields), statistic.fields
    if not names:
        raise ValueError(f"fields is empty. Choose from: {listing(known)}.")
    for name in names:
        if not isinstance(name, str) or name not in known:
            also = f" See also .nr.{ours}." if (ours := our_method(name)) else ""
            raise ValueError(f"This call has no field {name!r}. {suggestion(name, known)}{also}")
    if len(set(names)) < len(names):
        raise ValueError(f"fields names a field twice: {listing(names)}.")
    return statistic.only([str(name) for name in names])
