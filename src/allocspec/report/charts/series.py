"""One figure at each point of a frontier."""

from dataclasses import dataclass

from allocspec.arrays import Floats
from allocspec.report.charts.axes import Show, label, share, short
from allocspec.report.figures import figure, percent


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    values: Floats  # NaN where a point has no allocation
    is_rse: bool = False
    prefix: str = ""  # for an axis, where the name alone does not say what is measured

    @property
    def heading(self) -> str:
        return ("RSE of " if self.is_rse else self.prefix) + label(self.name, 32)

    @property
    def tick(self) -> Show:
        return share if self.is_rse else short

    def shown(self, value: float) -> str:
        return percent(value) if self.is_rse else figure(value, 3)
