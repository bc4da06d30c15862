"""From columns to design matrices: codings, formulas, and the guard that keeps text from running."""
