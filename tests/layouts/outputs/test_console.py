"""Every result prints on a console that knows few characters."""

import contextlib
import io

import pytest

from tests.methods import METHODS, example_frame

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

FRAME = example_frame()
DATASET = FRAME.to_xarray()


def console_in(encoding):
    return contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding))


def printed(encoding, *results):
    with console_in(encoding) as console:
        print(*results, sep="\n", flush=True)
    return console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_method_prints_in_ascii(method):
    plain = method.result(FRAME[method.column].nr, FRAME.get)
    with console_in("ascii"):
        labelled = method.call(DATASET[method.column].nr, DATASET.get)
    assert printed("ascii", plain, labelled, *getattr(labelled, "data_vars", {}).values())


@pytest.mark.parametrize(
    ("encoding", "title"), [("utf-8", "value − other"), ("cp1252", "value - other")]
)
def test_only_what_cannot_be_printed_is_respelled(encoding, title):
    assert title in printed(encoding, FRAME.nr.ttest("value", "other"))


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_fits_and_names_of_the_users(encoding):
    table = FRAME.rename(columns={"other": "ğ"})
    one = table.nr.fit_linear(["ğ"], "value", sigma=0.01)
    several = DATASET.nr.groupby("key").fit_line("other", "value")
    judged = several.diagnostics().summary().data_vars.values()
    text = printed(encoding, one, one.diagnostics(), one.region(["ğ"]), *judged)
    assert "\\u011f" in text
    rows = printed(encoding, several).splitlines()[1:5]
    assert len({len(row) for row in rows}) == 1
