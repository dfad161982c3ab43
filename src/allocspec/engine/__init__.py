"""Picks backends, has their answers verified, and strings solves together where one is not enough."""

from allocspec.engine.losses import with_losses_scaled
from allocspec.engine.outcome import Attempt, Options, Outcome
from allocspec.engine.running import run

__all__ = ["Attempt", "Options", "Outcome", "run", "with_losses_scaled"]
