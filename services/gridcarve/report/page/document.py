"""Fill a template, and put all that the page needs inside it."""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import orjson
from markupsafe import Markup

from gridcarve.report import words
from gridcarve.report.page.chart import Chart, Json, microgrid_colour
from gridcarve.study.wording import listed

_PLOTLY_GOES_HERE = "<!-- plotly.js -->"


def document(template: str, charts: Iterable[Chart], clocks: dict[str, Json], **context: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        optimized=False,  # each template runs once
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"words": words, "listed": listed, "microgrid_colour": microgrid_colour}
    environment.filters |= {name: getattr(words, name) for name in ("amount", "money", "number", "percent")}
    # Lists of pairs, as JavaScript would reorder keys that look like numbers.
    views = {chart.id: {"chooser": chart.chooser, "views": list(chart.views.items())} for chart in charts}
    data = orjson.dumps({"charts": views, "clocks": list(clocks.items())}, option=orjson.OPT_SERIALIZE_NUMPY)
    page = environment.get_template(template).render(data=Markup(data.replace(b"<", rb"\u003c").decode()), **context)
    return page.encode().replace(_PLOTLY_GOES_HERE.encode(), b"<script>%b</script>" % _plotly_js(), 1)


def _plotly_js() -> bytes:
    """The library as the plotly package ships it. Importing the package would take longer than writing the page."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the report needs the plotly package", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
