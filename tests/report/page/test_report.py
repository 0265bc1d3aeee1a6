import json
import re

import numpy as np
import pandas as pd
import pytest

from gridcarve.report.output import write_plan
from tests.browser import blank_charts, chromium, drawn, opened, traces
from tests.report.plans import HOSTILE, KINDS, planned

pytestmark = pytest.mark.slow

X_RANGES = """() => ["load", "dispatch", "dispatch-2", "voltage-time"].map(
    id => document.getElementById(id).layout.xaxis.range
        .map(time => Date.parse(time.replace(" ", "T") + "Z") / 36e5))"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def report(browser, tmp_path):
    def open_report(kind, **context):
        write_plan(*planned(kind), tmp_path)
        return opened(browser, tmp_path / "report.html", **context)

    return open_report


def numbers(page, selector):
    """Each cell's first figure, in dollars or in mega-units."""
    cells = [re.match(r"(-?)\$?([\d,.]*) ?(k?)", cell) for cell in page.locator(selector).all_inner_texts()]
    return [float(cell[1] + (cell[2].replace(",", "") or "0")) / (1000 if cell[3] else 1) for cell in cells]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_plan_draws_every_chart(report, kind):
    with report(kind) as page:
        assert page.locator(".chart").count() >= 4
        assert blank_charts(page) == []
        assert not re.search(r"\b(nan|undefined|inf)\b", page.inner_text("main"), re.IGNORECASE)
        assert page.evaluate("document.documentElement.scrollWidth") <= 1366
        assert page.locator(".banner").count() == (kind == "failing")
        assert ("What to try" in page.inner_text("#overview")) == (kind == "failing")
        for part in ("#build", "#warnings"):
            assert page.locator(part).bounding_box()["y"] < 500
        if kind == "hostile":
            assert page.inner_text("h1") == page.title() == HOSTILE
            assert page.locator("img").count() == 0
            assert page.locator("#feeder .legendtext").first.text_content().startswith("=1+1</script><img")


def test_inherited_breaches_are_on_the_first_screen(report):
    with report("inherited") as page:
        assert "inherited breaches remain" in page.inner_text(".finding.caution")
        assert "With nothing installed: up to" in page.inner_text("#warnings")


def test_phases_unbalance_and_taps_are_shown_before_and_after(report):
    allocation = planned("phased")[1].allocation
    states = allocation.before, allocation.after
    with report("phased") as page:
        lowest = [state.phases[1].v_min_pu for state in states]
        assert numbers(page, "#phases tbody tr:nth-child(2) td")[::2] == pytest.approx(lowest, abs=5e-4)
        operations = [state.regulators[0].operations for state in states]
        assert numbers(page, "#regulators tbody tr:first-child td")[::2] == pytest.approx(operations, abs=0.5)
        assert min(traces(page, "voltage-phase")["B, with the plan"]["y"]) >= allocation.after.v_min_pu - 0.02
        assert max(traces(page, "unbalance-time")["Today"]["y"]) == pytest.approx(100 * states[0].unbalance, rel=1e-3)


def test_the_figures_are_those_of_the_result_files(report, tmp_path):
    with report("mapped") as page:
        plan = json.loads((tmp_path / "plan.json").read_text())
        sizing, allocation = plan["sizing"], plan["allocation"]
        assert numbers(page, ".finding strong >> nth=0") == [round(allocation["annual_cost"])]
        assert sum(traces(page, "costs")[None]["x"]) == pytest.approx(allocation["annual_cost"], abs=2)
        assert numbers(page, "#payments tbody td:last-child") == [round(m["annual_cost"]) for m in sizing["microgrids"]]
        for table, parts in (("#sized", sizing["microgrids"]), ("#sites", allocation["sites"])):
            shown = [size for size in numbers(page, f"{table} tbody td:not(.words)") if size]
            sizes = [size for part in parts for size in part["capacity"].values() if size >= 1e-6]
            assert sorted(shown) == pytest.approx(sorted(sizes), rel=5e-3)
        for state, name in (("before", "Today"), ("after", "With the plan")):
            lowest = traces(page, "voltage-bus")[f"{name}, lowest"]["y"]
            assert lowest == [bus["v_min_pu"] for bus in allocation[state]["buses"]]
        assert traces(page, "spread-cost")["Years it never saw"]["y"] == [plan["test_years"][0]["annual_cost"]]
        first = plan["outage"]["microgrids"][0]
        curve = np.array(traces(page, "survival")[f"{first['name']} alone"]["y"])
        assert curve / 100 == pytest.approx(first["alone_ac"]["share_by_duration"], abs=1e-6)
        assert page.locator(".assumptions .given").count() == sum(key["given"] for key in plan["assumptions"])

        balance = pd.read_csv(tmp_path / "balance.csv").groupby(["year", "step"]).sum(numeric_only=True)
        for year in ("first", "second"):
            page.select_option("[data-chooser=year]", year)
            page.click("[data-span=year]")
            drawn(page)
            dispatch = traces(page, "dispatch")
            assert dispatch["Load"]["y"] == pytest.approx(list(balance.load_mw[year]), abs=1e-3)
            assert dispatch["Wind"]["y"] == pytest.approx(list(balance.wind_mw[year]), abs=1e-3)


def test_it_opens_on_the_hardest_week_and_zooms_as_one(report, tmp_path):
    def shared_range():
        drawn(page)
        first, *others = page.evaluate(X_RANGES)
        assert others == [first] * 3
        return first

    with report("cooperative", timezone_id="America/Toronto") as page:
        week = shared_range()
        page.click("[data-span=year]")
        start, end = shared_range()
        balance = pd.read_csv(tmp_path / "balance.csv").groupby(["year", "step"]).sum(numeric_only=True)
        need = balance.load_mw - balance.available_mw
        weeks = {
            (year, day): need[year][24 * day : 24 * day + 168].sum() for year in ("first", "second") for day in range(4)
        }
        year, day = max(weeks, key=weeks.get)
        assert page.input_value("[data-chooser=year]") == year
        assert (week[0] - start, week[1] - week[0], end - start) == (24 * day, 167, 239)

        page.locator("#dispatch .nsewdrag").first.scroll_into_view_if_needed()
        box = page.locator("#dispatch .nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 100, steps=4)
        page.mouse.up()
        page.wait_for_selector("[data-span=year][aria-pressed=false]")
        first, last = shared_range()
        assert start < first < last < first + 60


def test_charts_fit_a_printed_page(report):
    with report("cooperative") as page:
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 980, "height": 700})
        edges = page.evaluate(
            "[...document.querySelectorAll('.main-svg, table')].map(e => e.getBoundingClientRect().right)"
        )
        assert max(edges) <= 980
        assert blank_charts(page) == []


def test_the_hardest_outage_and_the_reserve_are_shown(report):
    plan = planned("resilient")[1]
    with report("resilient") as page:
        assert "from any start, under AC power flow" in page.inner_text("#overview")
        assert "In the test year unseen" in page.inner_text("#outages")
        load_mw = list(plan.outage.operations[0].microgrids[0].load_mw)
        assert traces(page, "hardest-outage")["Load"]["y"] == pytest.approx(load_mw)
        year = traces(page, "dispatch")
        assert 20 < max(year["Reserve"]["y"]) <= 90.01


@pytest.mark.parametrize("width", [420, 1400])
def test_no_toolbar_covers_a_chart_or_its_caption(report, width):
    with report("billed") as page:
        page.set_viewport_size({"width": width, "height": 768})
        page.wait_for_function("[...document.querySelectorAll('.main-svg')].every(s => s.clientWidth < innerWidth)")
        covering = page.evaluate(
            """() => [...document.querySelectorAll("figure")].filter(figure => {
                const box = selector => figure.querySelector(selector).getBoundingClientRect();
                return box(".modebar").bottom > box(".main-svg").top + 1 || box(".modebar").left < box("h3").right;
            }).map(figure => figure.querySelector(".chart").id)"""
        )
        assert covering == []


def test_the_monthly_bill_is_shown_before_and_after(report):
    allocation = planned("billed")[1].allocation
    with report("billed") as page:
        for chart, bill in (("bill-0", allocation.bill_before), ("bill-1", allocation.bill)):
            assert sum(sum(trace["y"]) for trace in traces(page, chart).values()) == pytest.approx(bill.total)


def test_the_choice_is_shown_in_its_parts_with_the_hours_and_the_switches(report):
    plan = planned("chosen")[1]
    with report("chosen") as page:
        assert page.locator("img").count() == 0
        assert page.locator("#switches tbody tr").count() == len(plan.reliability.new_switches) > 0
        chosen = plan.choice.candidates[0]
        assert chosen.cost.lost_load in traces(page, "choice")["Lost load"]["y"]
        assert numbers(page, "#candidates tbody tr:first-child b") == pytest.approx([chosen.cost.total], abs=1)
        colours = page.evaluate("document.getElementById('hours-1').data[1].marker.color")
        assert colours == pytest.approx([bus.hours_after for bus in plan.reliability.buses], abs=1e-3)
