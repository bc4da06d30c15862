"""Choosing among models."""

from .ranking import compare

__all__ = ["compare"]
