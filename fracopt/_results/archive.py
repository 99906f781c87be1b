"""A record as an .npz archive: one array of JSON, and the plain arrays that it points to."""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._errors import ModelError
from .record import Record
from .series import Series

RESULT, CONTROLLER = "result", "controller"
#: The latest version of each kind of file.
VERSIONS = {RESULT: 2, CONTROLLER: 1}
_READERS = {RESULT: "fo.load", CONTROLLER: "fo.RecedingHorizon.load"}


def _version_of(record: Record) -> int:
    """Version 2 adds pasts and jumps. A result with neither still opens in older releases."""
    has_jumps = any("jumps" in own for own in record["unknowns"].values())
    return 2 if has_jumps or "past" in record else 1


def pack(record: Record, kind: str = RESULT) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    # Functions on one mesh share its arrays.
    keys: dict[int, str] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, Series):
            edges, own = value.mesh.edges, {"order": value.order, "side": value.side}
            own |= {"left": edges.left, "right": edges.right, "counts": value.mesh.counts}
            return {"\0series": own | {"values": value.values}}
        if isinstance(value, np.ndarray):
            key = keys.setdefault(id(value), f"array_{len(keys)}")
            arrays[key] = value
            return {"\0array": key}
        return value.item() if isinstance(value, np.generic) else str(value)

    version = _version_of(record) if kind == RESULT else VERSIONS[kind]
    tree = {"format": f"fracopt {kind}", "version": version, "result": record}
    header = json.dumps(tree, default=encode)
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(header.encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def unpack(content: bytes, name: str, kind: str = RESULT) -> Record:
    """Return the record. Any other error than ModelError means that the content is damaged."""
    if not content.startswith(b"PK"):
        raise ModelError(f"{name} is not a {kind} that fracopt saved: it is no .npz archive.")
    meshes: dict[int, Mesh] = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        text = archive["header"].tobytes() if "header" in archive else b"{}"
        header = json.loads(text)
        written = header.get("format") if isinstance(header, dict) else None
        for other in (own for own in _READERS if own != kind and written == f"fracopt {own}"):
            raise ModelError(f"{name} holds a {other}. Open it with {_READERS[other]}.")
        if written != f"fracopt {kind}":
            raise ModelError(f"{name} is an archive, but not a {kind} that fracopt saved.")
        if header["version"] > VERSIONS[kind]:
            raise ModelError(
                f"{name} has format {header['version']}, from a later version of fracopt. This one "
                f"reads up to format {VERSIONS[kind]}. Upgrade fracopt."
            )
        arrays = dict(archive)

    def decode(node: dict[str, Any]) -> Any:
        if own := node.get("\0series"):
            mesh = Mesh(Points(own["left"], own["right"]), own["counts"])
            mesh = meshes.setdefault(id(own["counts"]), mesh)
            return Series(mesh, own["values"], own["order"], own["side"])
        return arrays[node["\0array"]] if "\0array" in node else node

    return json.loads(text, object_hook=decode)["result"]
