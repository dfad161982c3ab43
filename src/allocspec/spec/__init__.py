"""YAML and tables to the validated Spec."""

from allocspec.spec.loading import load, load_text
from allocspec.spec.model import (
    BOUND_KEYS,
    Bounds,
    Component,
    Cost,
    Domain,
    FirstStage,
    Limit,
    Objective,
    Scope,
    Solver,
    Spec,
    Strata,
    Target,
    Variable,
)
from allocspec.spec.schema import schema_text

__all__ = [
    "BOUND_KEYS",
    "Bounds",
    "Component",
    "Cost",
    "Domain",
    "FirstStage",
    "Limit",
    "Objective",
    "Scope",
    "Solver",
    "Spec",
    "Strata",
    "Target",
    "Variable",
    "load",
    "load_text",
    "schema_text",
]
