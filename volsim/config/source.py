"""A data file with overrides of the reader's keys, for a command that takes no config."""

import os
from collections.abc import Sequence

from volsim.config.document import YamlDocument
from volsim.core import files
from volsim.core.errors import InputError
from volsim.data.source import DataSource


def load_source(
    path: files.PathLike, assignments: Sequence[str], timezone: str | None
) -> DataSource:
    """Return the `data` section for one file, with `--set data.KEY=VALUE` and the time zone applied."""
    document = YamlDocument(files.input_name(path), {"data": {"path": os.fspath(path)}})
    for assignment in assignments:
        keys, _ = document.assign(assignment)
        if keys[0] != "data" or len(keys) < 2 or isinstance(keys[1], int):
            raise InputError(f"--set {assignment}: this command takes only data.KEY=VALUE")
    if timezone is not None:
        document.put(("data", "timezone"), timezone, "--timezone")
    with document.locating_errors(written_at=("data",)):
        return DataSource.model_validate(document.content["data"])
