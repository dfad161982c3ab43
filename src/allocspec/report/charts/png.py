"""Charts as PNG."""

from io import BytesIO

import numpy as np

from allocspec.report.charts.canvas import drawn
from allocspec.report.charts.choosing import chosen, titled
from allocspec.report.formats import Detail, Subject


def render(subject: Subject, detail: Detail) -> bytes:
    """Several charts stand one below another."""
    from PIL import Image

    files = [drawn(chart, "png", titled(chart, detail.chart)) for chart in chosen(subject, detail.chart)]
    images = [Image.open(BytesIO(file)) for file in files]
    sheet = Image.fromarray(np.vstack([np.asarray(image.convert("RGB")) for image in images]))
    sheet.save(file := BytesIO(), "png", dpi=images[0].info["dpi"])
    return file.getvalue()
