"""The states that ``save(data=False)`` keeps: enough to predict with Wald bounds, and no row of the data."""
