"""One suite that every fitter passes: cases, crossed with operations, crossed with invariances.

A *case* is a fitter with data. An *operation* is a question put to it through the public interface. Each cell
gives a finite, consistent answer that no invariance changes, or a refusal that is listed with its reason.

To add a feature, add one file to either folder or to both. Both are collected automatically.

- ``cases/<topic>.py`` calls `registry.case` with a name, a function that builds the fitter, and a table from
  `tables`. It may give ``tags``, ``refusals`` of its own, and a ``focus``: operations that always run on it.
- ``operations/<topic>.py`` decorates functions of a `subject.Subject` with `registry.operation`. The name
  starts with the member that it covers. It may refuse cases by tag. One that only asserts is a ``CHECK``.

By default a selection runs, made by a hash of each cell's names. ``CR_CONFORMANCE=full`` runs every cell.
"""
