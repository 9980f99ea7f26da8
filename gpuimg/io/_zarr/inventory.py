"""Every node of a store with its metadata, and every other file in it."""

import json
import os
from pathlib import Path
from typing import Any

from .._inventory import OWN, Inventory, Listing
from .._stores import METADATA_FILES

_OME = ("ome", "multiscales", "omero", "plate", "well", "bioformats2raw.layout")
_RESTATED = ("history", "consolidated_metadata")


def inventory(store: Path) -> Inventory:
    found: Inventory = {}
    attributes, layout, files = Listing(), Listing(), Listing()
    for parent, folders, names in os.walk(store, followlinks=True):
        folder = Path(parent)
        place = "".join(f"{part}/" for part in folder.relative_to(store).parts)
        described = _json(folder / "zarr.json") or _json(folder / ".zarray")
        for key, value in (described.pop("attributes", None) or _json(folder / ".zattrs")).items():
            if key in _OME:
                found.setdefault("the OME axes, scales and pyramid levels", {})[place + key] = _text(value)
            elif key not in _RESTATED:
                attributes[place + key] = _text(value)
        layout |= {place + key: _text(value) for key, value in described.items() if key not in _RESTATED}
        if "shape" in described:  # an array, in which all else is chunks
            folders.clear()
            if "labels/" in place:
                found.setdefault("the labels", {})[place] = sum(len(each) for _, _, each in os.walk(folder))
            continue
        folders[:] = [name for name in folders if not name.startswith(".gpuimg-")]
        others = [name for name in names if name not in METADATA_FILES and (folder / name).exists()]
        files |= {place + name: (folder / name).stat().st_size for name in others}
    return found | {"the Zarr attributes": attributes, "the files": files, OWN: {"the Zarr settings": layout}}


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _text(value: Any) -> tuple[str]:
    """In which NaN equals NaN. The tuple keeps it out of the warning."""
    return (json.dumps(value, sort_keys=True),)
