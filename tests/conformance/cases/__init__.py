"""Fitters with their data; every module here is collected."""
