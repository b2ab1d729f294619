"""A data file with overrides of the reader's keys, for a command that takes no config."""

import os
from collections.abc import Sequence

from volsim import files
from volsim.config.document import Document
from volsim.data.source import Source
from volsim.errors import InputError


def load_source(path: files.PathLike, assignments: Sequence[str], timezone: str | None) -> Source:
    document = Document(files.input_name(path), {"data": {"path": os.fspath(path)}})
    for assignment in assignments:
        keys, _ = document.assign(assignment)
        if keys[0] != "data" or len(keys) < 2 or isinstance(keys[1], int):
            raise InputError(f"--set {assignment}: this command takes only data.KEY=VALUE")
    if timezone is not None:
        document.put(("data", "timezone"), timezone, "--timezone")
    with document.blamed(written_at=("data",)):
        return Source.model_validate(document.content["data"])
