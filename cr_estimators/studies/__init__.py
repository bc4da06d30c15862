"""Simulation studies: how an analysis behaves when the truth is known."""

from .study import monte_carlo

__all__ = ["monte_carlo"]
