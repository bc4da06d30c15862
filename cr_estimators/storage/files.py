"""Reading and writing JSON files safely."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Write beside the target and rename, so that a failure leaves any old file whole."""
    text = json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n"
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Any:
    """Parse a file, in any of the encodings that JSON allows."""
    content = Path(path).read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        if content.startswith(b"\x80"):
            raise ValueError("it is a pickle, not JSON; if you trust it, open it with pickle.load") from None
        raise ValueError("it is not complete JSON, so it is truncated or is not a saved model") from None
