"""The allocation as CSV."""

from allocspec.analysis.columns import Columns, length
from allocspec.report.formats import Detail
from allocspec.result import Result, View, view
from allocspec.tables import csv_bytes


def render(result: Result, detail: Detail) -> bytes:
    return csv_bytes(whole_allocation(view(result)))


def whole_allocation(tables: View) -> Columns:
    """For two stages, each cluster also gets its stratum of clusters, and how many of them are drawn."""
    table = tables.table("allocation")
    if length(table) and tables.spec and tables.spec.first_stage:
        clusters, codes = tables.table("clusters"), tables.spec.first_stage.codes.tolist()
        names = {"cluster_stratum": "stratum", "clusters": "size", "clusters_to_draw": "n"}
        table = table | {name: [clusters[key][code] for code in codes] for name, key in names.items()}
    return table
