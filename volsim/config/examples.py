"""The shipped example configs, copied out with their data."""

import re
from pathlib import Path

from volsim.core import files
from volsim.core.errors import InputError, suggestion

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the examples inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
_POSITIONS_FILE = re.compile(r"^ +file: ([\w.]+)", re.MULTILINE)
_DATA_PATH = re.compile(r"\.\./data/sample/([\w.]+)")


def copy_example(name: str, folder: files.PathLike) -> Path:
    """Copy one of the shipped configs into a folder, with its data.

    Args:
        name: The example's name, such as "us_indexes".
        folder: The folder to copy it into. A file there with other content is never replaced.

    Returns:
        The path of the copied config.

    Example:
        >>> volsim.api.copy_example("us_indexes", "demo").name
        'us_indexes.yaml'
    """
    examples = {path.stem: path for path in sorted((_ROOT / "configs").glob("*.yaml"))}
    if (example := examples.get(name.removesuffix(".yaml"))) is None:
        raise InputError(f"there is no example {name}; {suggestion(name, examples)}")
    text, sample = example.read_text(encoding="utf-8"), _ROOT / "data" / "sample"
    contents = {
        example.name: _DATA_PATH.sub(r"\1", text).replace("configs/", "").encode(),
        "DATA_SOURCES.md": (sample / "README.md").read_bytes(),
        **{data: (sample / data).read_bytes() for data in _DATA_PATH.findall(text)},
        **{held: example.with_name(held).read_bytes() for held in _POSITIONS_FILE.findall(text)},
    }
    targets = {Path(folder, file_name): content for file_name, content in contents.items()}
    for target, content in targets.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(
                f"{target} exists and differs from the example's; choose another folder"
            )
    files.make_folder(folder)
    for target, content in targets.items():
        with files.writing(target) as file:
            file.write(content)
    return Path(folder, example.name)
