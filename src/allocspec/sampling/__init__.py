"""What a spec with a frame gives besides an allocation: the table of strata, and the drawn sample."""

from allocspec.sampling.dataframes import draw, strata_table
from allocspec.sampling.lottery import hold_lottery
from allocspec.sampling.sample import Sample, draw_sample

__all__ = ["Sample", "draw", "draw_sample", "hold_lottery", "strata_table"]
