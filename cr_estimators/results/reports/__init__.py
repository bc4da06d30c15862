"""Printed summaries, and the words that they share with plots."""
