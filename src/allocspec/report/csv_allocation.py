"""The allocation as CSV."""

from allocspec.report.formats import Detail
from allocspec.result import Result, view
from allocspec.tables import csv_bytes


def render(result: Result, detail: Detail) -> bytes:
    """For two stages, each cluster also gets its stratum of clusters, and how many of them are drawn."""
    tables = view(result)
    table = tables.table("allocation")
    if tables.spec and tables.spec.first_stage:
        clusters, codes = tables.table("clusters"), tables.spec.first_stage.codes.tolist()
        names = {"cluster_stratum": "stratum", "clusters": "size", "clusters_to_draw": "n"}
        table = table | {name: [clusters[key][code] for code in codes] for name, key in names.items()}
    return csv_bytes(table)
