"""The test of fit: its statistics, and their distribution under the model."""
