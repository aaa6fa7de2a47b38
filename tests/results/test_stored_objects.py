"""What earlier releases pickled still opens, and now pickles under public names."""

import io
import pickle
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.results.stored import write_format_2, write_format_3, write_format_4
from tests.results.stored.write_objects import read

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

FOLDER = Path(__file__).parent / "stored"
STORED = pickle.loads((FOLDER / "format_1_objects.pickle").read_bytes())
FORMAT_2 = pickle.loads((FOLDER / "format_2.pickle").read_bytes())
FORMAT_3 = pickle.loads((FOLDER / "format_3.pickle").read_bytes())
FORMAT_4 = pickle.loads((FOLDER / "format_4.pickle").read_bytes())
SETTINGS = pickle.loads((FOLDER / "format_2_settings.pickle").read_bytes())


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "nrstats_accessors" or not module.startswith("nrstats"), (module, name)
        return super().find_class(module, name)


def assert_reads_as(kind, opened, readings):
    words, numbers = read(kind, opened)
    assert words == readings[0]
    for got, wanted in zip(numbers, readings[1], strict=True):
        assert_allclose(got, wanted, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("name", STORED)
def test_an_old_object_opens_whole(name):
    kind, stored, readings = STORED[name]
    assert_reads_as(kind, pickle.loads(stored), readings)


@pytest.mark.parametrize("pickler", [pickle, cloudpickle])
@pytest.mark.parametrize("name", [name for name in STORED if STORED[name][0] != "container"])
def test_it_pickles_again_through_public_names(name, pickler):
    kind, stored, readings = STORED[name]
    again = PublicNamesOnly(io.BytesIO(pickler.dumps(pickle.loads(stored)))).load()
    assert_reads_as(kind, again, readings)


@pytest.mark.parametrize("name", FORMAT_2)
def test_format_2_opens_whole(name):
    stored, readings = FORMAT_2[name]
    opened = PublicNamesOnly(io.BytesIO(stored)).load()
    for got, wanted in zip(write_format_2.read(opened), readings, strict=True):
        assert_allclose(got, wanted, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    ("stored", "readings"), [*FORMAT_3.values(), *SETTINGS.values()], ids=[*FORMAT_3, *SETTINGS]
)
def test_a_stored_fit_profiles_and_refits(stored, readings):
    opened = PublicNamesOnly(io.BytesIO(stored)).load()
    if "high" in opened._state.batch.per_problem:  # Symmetric limits used to pass their bounds.
        highest = np.minimum(readings[3], opened._state.batch.per_problem["high"].ravel())
        readings = [*readings[:3], highest, *readings[4:]]
    for fit in (opened, pickle.loads(pickle.dumps(opened))):
        for got, wanted in zip(write_format_3.read(fit), readings, strict=True):
            assert_allclose(got, wanted, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("stored", "readings"), FORMAT_4.values(), ids=FORMAT_4)
def test_format_4_opens_whole(stored, readings):
    assert b"formulaic" not in stored
    opened = PublicNamesOnly(io.BytesIO(stored)).load()
    for got, wanted in zip(write_format_4.read(opened), readings, strict=True):
        assert_allclose(got, wanted, rtol=1e-6, atol=1e-12)


def test_a_ready_model_comes_back_as_itself():
    assert pickle.loads(pickle.dumps(nr.models.exponential)) is nr.models.exponential


def test_a_fit_keeps_the_stored_names_of_its_arrays():
    old = pickle.loads(STORED["calibrated fit"][1]).__getstate__()["fit"]
    assert {"root", "drifts"} <= old["fields"].keys() and "clock" in old
