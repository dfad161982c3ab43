"""Charts as SVG, in a file or in a page."""

import re
from xml.etree.ElementTree import Element, fromstring, tostring

from allocspec.report.charts.canvas import drawn
from allocspec.report.charts.chart import Chart
from allocspec.report.charts.choosing import chosen, titled
from allocspec.report.formats import Detail, Subject

_SVG, _XLINK = "http://www.w3.org/2000/svg", "http://www.w3.org/1999/xlink"
_NAMESPACES = {"xmlns": _SVG, "xmlns:xlink": _XLINK}
_REFERENCE = re.compile(r"(?:^|url\()#([\w-]+)")


def render(subject: Subject, detail: Detail) -> bytes:
    """Several charts stand one below another."""
    sheet, height = Element("svg", _NAMESPACES), 0.0
    for chart in chosen(subject, detail.chart):
        drawing = _tree(chart, titled(chart, detail.chart))
        width, own = map(float, drawing.attrib["viewBox"].split()[2:])
        sheet.append(part := Element("g", transform=f"translate(0 {height:g})"))
        part.extend(drawing)
        height += own
    sheet.attrib |= {"width": f"{width:g}pt", "height": f"{height:g}pt", "viewBox": f"0 0 {width:g} {height:g}"}
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(sheet, encoding="unicode").encode() + b"\n"


def inline(chart: Chart) -> str:
    """An element for a page."""
    drawing = _tree(chart, titled=False)
    drawing.attrib |= _NAMESPACES | {"role": "img", "aria-label": chart.title}
    return tostring(drawing, encoding="unicode")


def _tree(chart: Chart, titled: bool) -> Element:
    """Without what would clash beside another chart: ids that nothing refers to, and a style for all elements."""
    root = fromstring(drawn(chart, "svg", titled))
    used = {name for node in root.iter() for value in node.attrib.values() for name in _REFERENCE.findall(value)}
    for node in root.iter():
        node.tag = node.tag.removeprefix(f"{{{_SVG}}}")
        node.attrib = {key.replace(f"{{{_XLINK}}}", "xlink:"): value for key, value in node.attrib.items()}
        if node.get("id") not in used:
            node.attrib.pop("id", None)
        node[:] = [child for child in node if child.tag != f"{{{_SVG}}}style"]
    return root
