"""Cox margins bound to their causes, columns and strata."""
