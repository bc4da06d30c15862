"""The searches for the best levels, allocation and times of change."""
