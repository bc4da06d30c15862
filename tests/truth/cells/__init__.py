"""Each module registers cells."""

from .. import fitters, studies  # noqa: F401
