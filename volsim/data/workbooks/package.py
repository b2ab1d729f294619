"""The zip archive of an xlsx or xlsb workbook, whose parts refer to each other by name."""

import posixpath
import zipfile
from typing import IO
from xml.etree import ElementTree


class Package:
    """The parts of a workbook, which are found through the relationships of its main part."""

    def __init__(self, archive: zipfile.ZipFile, main_part: str) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        folder, name = posixpath.split(main_part)
        with self.open(f"{folder}/_rels/{name}.rels") as file:
            relationships = ElementTree.parse(file).getroot()
        self._targets: dict[str, tuple[str, str]] = {}
        for link in relationships:
            path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            self._targets[link.attrib["Id"]] = (link.get("Type", "").rpartition("/")[2], path)

    def open(self, part: str) -> IO[bytes]:
        """Open a part, whatever the letter case of its name. Raises KeyError if there is none."""
        return self._archive.open(self._names[part.lower()])

    def has(self, part: str) -> bool:
        """Tell whether there is a part of this name."""
        return part.lower() in self._names

    def part(self, role: str, usual_name: str) -> str | None:
        """Return the name of the one part with a role, such as the styles, or None if it is absent."""
        names = [path for target_role, path in self._targets.values() if target_role == role]
        return next(filter(self.has, [*names, usual_name]), None)

    def worksheet(self, relationship: str) -> str | None:
        """Return the name of a sheet's part, or None for a chart, a dialog or a sheet of macros."""
        role, path = self._targets.get(relationship, ("", ""))
        return path if role == "worksheet" else None
