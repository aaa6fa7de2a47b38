"""Every example, and every Python block of the README and the manual, runs as written."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

ARGUMENTS = {"zarr_trend.py": ["--small"]}
# Any other language fails the page, so that no Python block can go unrun under another name.
NOT_CODE = {"bash", "text", "{toctree}", "{eval-rst}"}
FENCE = re.compile(r"^( *)(`{3,}|~{3,})([^\n]*)\n(.*?)^\1\2$", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _scratch_folder_and_no_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        yield
    plt.close("all")


@pytest.fixture
def run_example(monkeypatch, capsys):
    """Run an example as a script, and return its variables and what it printed."""

    def run(name):
        path = str(ROOT / "examples" / name)
        monkeypatch.setattr(sys, "argv", [path, *ARGUMENTS.get(name, [])])
        return runpy.run_path(path, run_name="__main__"), capsys.readouterr().out

    return run


def run_page(text, name):
    """Run a page's blocks in order, in one namespace. Return the report of any wrong output."""
    namespace, report = {"__name__": "__main__"}, []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    for block in FENCE.finditer(text):
        indent, _, language, body = block.groups()
        code = re.sub(rf"(?m)^{indent}", "", body)
        line = text.count("\n", 0, block.start(4))
        if language == "python":
            exec(compile("\n" * line + code, name, "exec"), namespace)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, {}, name, name, line)
            assert test.examples, f"{name}:{line} has no prompt"
            assert not any(doctest.SKIP in example.options for example in test.examples)
            test.globs = namespace
            runner.run(test, out=report.append, clear_globs=False)
        else:
            assert language in NOT_CODE, f"{name}:{line} is in the unknown language {language!r}"
    return "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    report = run_page(page.read_text(encoding="utf-8"), str(page))
    assert not report, report


def test_a_page_with_a_wrong_output_is_caught():
    page = "```python\nx = 2\n```\n\n- Indented:\n\n  ```pycon\n  >>> x + 1\n  {}\n  ```\n"
    assert not run_page(page.format(3), "page")
    assert "Expected" in run_page(page.format(4), "page")
    with pytest.raises(AssertionError, match="unknown language"):
        run_page("```py\nx = 2\n```\n", "page")


@pytest.mark.parametrize("name", [path.name for path in EXAMPLES])
def test_example(name, run_example):
    _, printed = run_example(name)
    assert printed.strip()


def test_the_figures_of_the_quickstart(run_example):
    variables, printed = run_example("quickstart.py")
    overall = variables["overall"]
    assert overall.r == pytest.approx(0.839974, abs=5e-7)
    assert overall.pvalue == pytest.approx(2.7632e-92, abs=5e-97)
    assert overall.n == variables["by_species"]["n"].sum() == 342
    assert "0.839974" in printed

    land = variables["sst"].isnull().all("time")
    assert land.any()
    assert (variables["trend"].isnull() == land).all()
    assert (variables["smooth"].isnull() == land).all()


def test_the_growth_of_carbon_dioxide_adds_up_to_its_rise(run_example):
    variables, _ = run_example("co2.py")
    weekly, growth = variables["weekly"], variables["growth"]
    assert weekly.isna().any()
    assert variables["smooth"].notna().all()
    rise = weekly["2000"].mean() - weekly["1960"].mean()
    assert growth["1960-07":"2000-06"].mean() == pytest.approx(rise / 40, rel=0.01)
    assert Path("co2.png").exists()


def test_free_care_brings_more_visits(run_example):
    variables, _ = run_example("compare_groups.py")
    assert variables["welch"].pvalue < 0.01
    assert variables["pairs"].loc[(0, 95), "ci_low"] > 0


def test_false_discoveries_are_kept_in_check(run_example):
    tally = run_example("many_columns.py")[0]["tally"]
    assert tally.loc["not adjusted", "share false"] > 0.4
    assert tally.loc["Benjamini–Hochberg", "share false"] == pytest.approx(0.05, abs=0.03)
    assert tally.loc["Benjamini–Hochberg", "found"] > 3 * tally.loc["Holm", "found"]


def test_each_correction_leaves_fewer_trends(run_example):
    variables, _ = run_example("trend_map.py")
    plain, corrected = (variables[name].slope_pvalue < 0.05 for name in ("plain", "trend"))
    assert 0 < variables["significant"].sum() < corrected.sum() < plain.sum()


def test_the_pacific_forgets_its_index_within_a_year(run_example):
    r = run_example("lagged_correlation.py")[0]["result"].r.sel(longitude=slice(200, 230))
    by_lag = r.mean(["latitude", "longitude"]).values
    assert by_lag[0] > 0.9
    assert (by_lag[1:] < by_lag[:-1]).all()


def test_the_laboratory_examples_find_their_truth(run_example):
    assert run_example("fit_spectrum.py")[0]["fit"].params.size == 11
    rate = run_example("fit_kinetics.py")[0]["together"].conf_int().loc[("10 µM", "rate")]
    assert rate.low < 0.04 < rate.high
    found = run_example("fit_calibration.py")[0]["found"]
    assert found.low["B"] < 7 * (1.22 / 1.1) ** (1 / 1.1) < found.high["B"]


def test_the_two_factors_interact_as_in_r(run_example):
    terms = run_example("two_factors.py")[0]["terms"]
    assert terms.statistic.round(3).tolist() == [15.572, 92.0, 4.107]


def test_the_plate_gives_its_ratio_of_potencies(run_example):
    potency = run_example("fit_potency.py")[0]["potency"]
    assert abs(potency["value"] - 4) < 3 * potency.stderr < 2
