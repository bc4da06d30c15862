"""Opening a saved model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from .fitters.competing_risks import CopulaCompetingRiskFitter
from .fitters.copula_graphic import CopulaGraphicFitter
from .fitters.cox import CopulaCoxFitter
from .fitters.estimator import StoredEstimator
from .fitters.kernel import ProbitKernelCopula
from .fitters.reliability import NonparametricCopulaReliability
from .fitters.step_stress import StepStressFitter, StepStressMixtureFitter
from .storage import documents, files

_CLASSES = (
    CopulaCompetingRiskFitter,
    CopulaCoxFitter,
    CopulaGraphicFitter,
    NonparametricCopulaReliability,
    ProbitKernelCopula,
    StepStressFitter,
    StepStressMixtureFitter,
)


def load(path: str | os.PathLike[str], custom: Sequence[Any] = ()) -> Any:
    """Open a model that ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
    custom : sequence, optional
        Your own families, laws or fitter subclasses that the model uses. The file holds only their names.

    Returns
    -------
    The fitter, as it was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, edited, from another program or from a newer release.

    See Also
    --------
    CopulaCompetingRiskFitter.save : Writes such a file, with or without the data.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     CopulaCompetingRiskFitter("exponential").fit([10, 20, 60]).save(path)
    ...     load(path).params_.round().tolist()
    [30.0]
    """
    known = {
        c.__name__: c for c in (*_CLASSES, *custom) if isinstance(c, type) and issubclass(c, StoredEstimator)
    }

    def build(document: Any) -> StoredEstimator:
        parts = documents.read(document, documents.Reader(custom, build))
        if document["class"] not in known:
            raise ValueError(f"it holds a {document['class']}, which must be passed in custom=[...]")
        return object.__new__(known[document["class"]]).restore_document(*parts)

    path = os.fspath(path)
    try:
        return build(files.read(path))
    except ValueError as error:
        raise ValueError(f"Cannot load {path}: {str(error).rstrip('.')}.") from None
    except (OSError, ImportError, Warning):
        raise
    except Exception as error:
        raise ValueError(f"Cannot load {path}: it is damaged ({error!r}).") from None
