"""Spec → Problem. Every row keeps a label that points back to its spec line."""

from allocspec.compiler.lowering import compile_estimates, compile_spec

__all__ = ["compile_estimates", "compile_spec"]
