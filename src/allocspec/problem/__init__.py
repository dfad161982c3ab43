"""The matrix form of an allocation problem, and what can be evaluated on it."""

from allocspec.problem.combine import Combine, Function, Max, Norm, Sum
from allocspec.problem.grid import Grid
from allocspec.problem.labels import Labels
from allocspec.problem.problem import Problem
from allocspec.problem.rows import Rows
from allocspec.problem.stages import Stages

__all__ = ["Combine", "Function", "Grid", "Labels", "Max", "Norm", "Problem", "Rows", "Stages", "Sum"]
