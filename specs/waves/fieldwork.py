"""python fieldwork.py LIST TRUTH: stands in for the fieldwork, and fills in a wave's list from the true values."""

import csv
import sys
from pathlib import Path


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


sheet, source = map(Path, sys.argv[1:])
truth = {row["id"]: row for row in rows(source)}
filled = [row | truth.get(row["id"], {}) | {"responded": int(row["id"] in truth)} for row in rows(sheet)]
with sheet.open("w", newline="", encoding="utf-8") as file:
    writer = csv.DictWriter(file, list(dict.fromkeys(name for row in filled for name in row)))
    writer.writeheader()
    writer.writerows(filled)
