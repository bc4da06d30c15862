"""Estimators that assume no life distribution."""
