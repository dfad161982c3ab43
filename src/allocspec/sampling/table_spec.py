"""The spec that says the same as one with a frame, but reads the derived table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from allocspec.diagnostics import Diagnostic, Place, SpecError
from allocspec.drafting.draft import path_from
from allocspec.drafting.tidy_yaml import tidy_yaml
from allocspec.sampling.strata_file import strata_columns
from allocspec.spec import Spec, load
from allocspec.tables.notation import is_number, number_text
from allocspec.tables.writing import is_formula


def table_spec(spec: Spec, table: Path, target: Path) -> tuple[str, dict[str, Any], list[Diagnostic]]:
    """The YAML for the file `target`; the columns for `table`, with those of the scenarios; and warnings."""
    columns, document = strata_columns(spec), _document(spec, target)
    scenarios, warnings = {}, []
    for name in spec.scenarios if spec.scenario is None and spec.path is not None else ():
        if (sections := _scenario(spec, name, document, columns, target)) is not None:
            scenarios[name] = sections
            continue
        message = f'the scenario "{name}" is left out, since it does not derive the same table'
        advice = f"write it with --scenario {name}, to files of its own"
        warnings.append(Diagnostic("warning", "not-carried-over", message, Place(), advice))
    # The apostrophe that guards a formula in a CSV file would become part of the name.
    rows = {"rows": _rows(columns)} if _has_formulas(columns) else {}
    for sections in (document, *scenarios.values()):
        for key in sections.keys() & {"strata", "clusters"}:
            sections[key] = ({} if rows else {"file": path_from(target.parent, table)}) | sections[key] | rows
    header = f"Written by `allocspec strata` from {spec.path.name if spec.path else 'a spec'}. It needs no unit data."
    return tidy_yaml(document | ({"scenarios": scenarios} if scenarios else {}), header), columns, warnings


def _document(spec: Spec, target: Path) -> dict[str, Any]:
    assert spec.derivation is not None
    document = dict(spec.derivation.data)
    if "precision" in document:
        document["precision"] = [
            entry | {"file": path_from(target.parent, spec.inputs[entry["file"]])} if "file" in entry else entry
            for entry in document["precision"]
        ]
    return document


def _scenario(
    spec: Spec, name: str, base: Mapping[str, Any], columns: dict[str, Any], target: Path
) -> dict[str, Any] | None:
    """The sections in which it differs, after its columns are added to the others; None if they contradict those."""
    assert spec.path is not None
    try:
        other = load(spec.path, name)
    except SpecError:
        return None
    if other.derivation is None or other.derivation.summary.ids != spec.strata.table.text(spec.strata.table.columns[0]):
        return None
    own = strata_columns(other)
    if not all(_same(columns[key], cells) for key, cells in own.items() if key in columns):
        return None
    columns |= own
    return {key: section for key, section in _document(other, target).items() if section != base.get(key)}


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list) or isinstance(other, list):
        return list(one) == list(other)
    return bool(np.allclose(one, other, rtol=1e-13, atol=0, equal_nan=True))


def _has_formulas(columns: Mapping[str, Any]) -> bool:
    texts = [
        *columns,
        *(cell for own in columns.values() if isinstance(own, list) for cell in own if not is_number(cell)),
    ]
    return any(map(is_formula, texts))


def _rows(columns: Mapping[str, Any]) -> list[dict[str, str]]:
    texts = [own if isinstance(own, list) else list(map(number_text, own.tolist())) for own in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*texts, strict=True)]
