"""Tables as pandas reads them from real exports: the clean answer, or the column and the cause."""

import io

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr

MASS = [1250.5, 1410.25, 1190.75, 2395.5]
LENGTH = [18, 19, 17, 24]


def export(mass=MASS, header="site;mass;length", above="", below="", **options):
    rows = "".join(f"{s};{m};{n}\n" for s, m, n in zip("aabb", mass, LENGTH, strict=True))
    return pd.read_csv(io.StringIO(f"{header}\n{above}{rows}{below}"), **{"sep": ";"} | options)


NAMED_CALLS = [
    lambda df: df.nr.moments("mass"),
    lambda df: df.nr.groupby("site").spearman("mass", "length"),
    lambda df: df.nr.ttest("mass", between="site"),
    lambda df: df.nr.fit_line("length", "mass"),
    lambda df: df.nr.weighted_mean("length", sigma="mass"),
    lambda df: df.nr.propagate(lambda mass: mass, sigma={"mass": 1}),
    lambda df: df["mass"].nr.savgol(3, 1),
    lambda df: df.to_xarray().nr.moments("mass"),
]
# What was exported, the value to be shown, the advice, and the options that follow it.
MISREAD = [
    (
        {"mass": ["1250,5", "1410,25", "1190,75", "2395,5"]},
        "1250,5",
        "decimal comma",
        {"decimal": ","},
    ),
    ({"mass": [f"{m:,}" for m in MASS]}, "1,250.5", "thousands", {"thousands": ","}),
    (
        {"mass": [f"{m:,}".replace(",", " ") for m in MASS]},
        "1 250.5",
        "thousands",
        {"thousands": " "},
    ),
    (
        {"mass": ["1.250,5", "1.410,25", "1.190,75", "2.395,5"]},
        "1.250,5",
        "thousands",
        {"thousands": ".", "decimal": ","},
    ),
    ({"above": ";g;\n"}, "g", "first row holds units", {"skiprows": [1]}),
    ({"below": "b;n.a.;\n"}, "n.a.", "na_values", {"na_values": "n.a."}),
    ({"below": "b;-;\n" * 9}, "-", "na_values", {"na_values": "-"}),
    ({"below": "b; ;\n"}, " ", "na_values", {"na_values": " "}),
    ({"above": "b;#DIV/0!;\n"}, "#DIV/0!", "If this marks", {"na_values": "#DIV/0!"}),
    ({"mass": ["1,250", "1,410", "1,190", "2,395"]}, "1,250", "decimal or a thousands", None),
    ({"mass": [f"{m} g" for m in MASS]}, "1250.5 g", "Remove what surrounds", None),
    ({"mass": ["<5", *MASS[1:]]}, "<5", "Remove what surrounds", None),
    ({"mass": ["−1.5", *MASS[1:]]}, "−1.5", "not ASCII", None),
]


@pytest.mark.parametrize(("content", "shown", "advice", "mend"), MISREAD)
def test_text_among_numbers(content, shown, advice, mend):
    df, message = export(**content), f"'mass'.*such as '{shown}'.*{advice}"
    for call in NAMED_CALLS:
        with pytest.raises(TypeError, match=message):
            call(df)
    with pytest.warns(nr.DataWarning, match=message) as caught:
        assert list(df.nr.moments().index) == ["length"]
    assert len(caught) == 1
    if mend:
        assert export(**content, **mend).nr.moments("mass")["mean"] == np.mean(MASS)


@pytest.mark.parametrize("extra", ["\n", ";;\n", "b;n/a;NA\n", "b;#N/A;NaN\n"])
@pytest.mark.parametrize("backend", [{}, {"dtype_backend": "pyarrow"}])
def test_blank_rows_and_known_markers_give_the_clean_answer(extra, backend):
    df = export(above=extra, below=extra, **backend)
    assert df.nr.moments()["mean"].to_dict() == {"mass": np.mean(MASS), "length": np.mean(LENGTH)}
    assert df.nr.groupby("site").moments("mass")["n"].to_dict() == {"a": 2, "b": 2}
    slope = df.nr.fit_line("length", "mass").params["slope"]
    assert slope == pytest.approx(np.polyfit(LENGTH, MASS, 1)[0])


def test_the_offending_value_is_found_far_down():
    with pytest.raises(TypeError, match="such as 'lost'"):
        pd.Series([*["1.5"] * 60_000, "lost"]).nr.moments()


def test_numbers_read_as_text_are_not_guessed():
    with pytest.raises(TypeError, match=r"'mass'.*'1250\.5'.*pd\.to_numeric"):
        export(dtype=str).nr.moments("mass")


@pytest.mark.parametrize(
    ("form", "advice"),
    [
        ("%Y-%m-%d", r"pd\.to_datetime"),
        ("%Y/%m/%d %H:%M", r"pd\.to_datetime"),
        ("%d %b %Y", r"pd\.to_datetime"),
        ("%B %d, %Y", r"pd\.to_datetime"),
        ("%d.%m.%Y", "day or the month comes first"),
        ("%m/%d/%y", "day or the month comes first"),
        ("%H:%M:%S", r"pd\.to_timedelta"),
    ],
)
def test_dates_left_as_text(form, advice):
    df = export().assign(when=pd.date_range("2021-03-01", periods=4).strftime(form))
    for call in (
        lambda: df.nr.fit_line("when", "mass", unit="year"),
        lambda: df.nr.kendall("when", "mass"),
        lambda: df.nr.savgol(3, 1, x="when"),
        lambda: df.set_index("when")["mass"].nr.fit_line(),
    ):
        with pytest.raises(TypeError, match=f"'when'.*{advice}"):
            call()
    assert list(df.nr.moments().index) == ["mass", "length"]  # Dates are no cause for a warning.


def test_a_units_row_above_dates():
    df = export().assign(when=["UTC", "2021-03-01", "2021-03-02", "2021-03-03"])
    with pytest.raises(TypeError, match=r"'when'.*'UTC'.*skiprows"):
        df.nr.fit_line("when", "mass")


@pytest.mark.parametrize("name", ["mass ", " mass", "MASS", "Mass\N{NO-BREAK SPACE}", "masss"])
def test_a_name_that_is_nearly_right(name):
    df = export(header=f"site;{name};length")
    for call in (*NAMED_CALLS[:6], NAMED_CALLS[7], lambda df: df.nr.groupby("mass")):
        with pytest.raises(KeyError) as caught:
            call(df)
        assert f"Did you mean {name!r}?" in caught.value.args[0]


def test_duplicate_names():
    df = export().set_axis(["site", "mass", "mass"], axis=1)
    with pytest.raises(ValueError, match="'mass' matches 2 columns"):
        df.nr.moments("mass")
    assert df.nr.moments()["mean"].tolist() == [np.mean(MASS), np.mean(LENGTH)]
    assert df.nr.pearson()["r"].iloc[0, 1] == pytest.approx(np.corrcoef(MASS, LENGTH)[0, 1])


@pytest.mark.parametrize(
    ("content", "advice"),
    [({"sep": ","}, "sep=';'"), ({"header": "Field notes;;\nsite;mass;length"}, "skiprows=")],
)
def test_a_header_that_was_misread(content, advice):
    df = export(**content)
    for call in (lambda: df.nr.moments("mass"), lambda: df.nr.groupby("site"), df.nr.moments):
        with pytest.raises((KeyError, TypeError), match=advice):
            call()


def test_a_file_split_at_its_decimal_commas_does_not_pass_in_silence():
    df = pd.read_csv(io.StringIO("site;mass\na;12,5\nb;14,25\nc;11,75\n"))
    with pytest.warns(nr.DataWarning, match="sep=';'"):
        df.nr.moments()
