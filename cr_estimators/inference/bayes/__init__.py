"""The posterior density, and the Markov chains that sample it."""
