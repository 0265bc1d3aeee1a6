"""The monthly bill, before and after."""

import calendar

from gridcarve.report.page.chart import ACCENT, ALERT, GREY, INK, SUPPLY, Chart, axis, figure, named_axis
from gridcarve.v1.allocation_pb2 import Allocation

_LINES = {
    "energy": ("Energy", GREY),
    "demand": ("Demand", ALERT),
    "fixed": ("Fixed", INK),
    "minimum": ("Up to the minimum", ACCENT),
    "export_credit": ("Export credit", SUPPLY["exchange"]),
}


def bill_charts(allocation: Allocation) -> list[Chart]:
    """On one scale."""
    bills = {"Today": allocation.bill_before, "With the plan": allocation.bill}
    months = [month for bill in bills.values() for month in bill.months]
    if not months:
        return []
    span = [min(month.export_credit for month in months), max(month.total - month.export_credit for month in months)]
    y_axis = axis("Bill, $ a month", range=[1.05 * end for end in span], tickformat="$~s", hoverformat="$,.0f")
    is_part = not all(month.ListFields() for month in allocation.bill_before.months)
    scaled = " The series lacks some months, so the others are scaled up to pay for a year." * is_part
    charts = []
    for position, (title, bill) in enumerate(bills.items()):
        traces = [
            {"type": "bar", "name": name, "y": amounts, "marker": {"color": colour}, "hoverinfo": "y+name"}
            for line, (name, colour) in _LINES.items()
            if any(amounts := [getattr(month, line) for month in bill.months])
        ]
        view = figure(traces, xaxis=named_axis("Month", calendar.month_abbr[1:]), yaxis=y_axis, barmode="relative")
        note = f"${bill.total:,.0f} a year, at today's prices.{scaled}"
        charts += [Chart(f"bill-{position}", f"The bill {title.lower()}", {"": view}, note, 280)] * bool(traces)
    return charts
