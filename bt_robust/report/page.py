"""A report as one HTML file that needs no network."""

from pathlib import Path

from bt_robust.report.blocks import Section
from bt_robust.report.contents import Head
from bt_robust.report.formatting import printable


def as_page(head: Head, sections: list[Section]) -> str:
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["printable"] = printable
    template = environment.get_template("page.html")
    return template.render(**vars(head), sections=sections, plotly=get_plotlyjs())
