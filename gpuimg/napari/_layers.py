"""Between the viewer and arrays: which part of a layer is in view, and results as layers that lie on it."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from napari.utils.transforms import CompositeAffine

import gpuimg

from ._request import BANDS, MASKED, SEPARATE, Box, Request

#: The key under which a layer's metadata says which of our outputs it is.
MADE_AS = "gpuimg"
RESULT, PREVIEW, REMOVED, MAP = "denoised", "preview", "removed", "audit"

_MOST_SIDE, _MOST_SLICES = 1024, 64  # of a preview
_REMOVED_SIGMAS = 3  # of the noise, on either side of zero, that span the grey scale of what was removed


def visible_box(viewer: Any, layer: Any, roles: Sequence[str]) -> Box:
    """The part of the full-size data that is in view, or its middle if that is very large."""
    shape = np.array(layer.level_shapes[0][: layer.ndim])
    point = np.clip(np.round(layer.world_to_data(viewer.dims.point)).astype(int), 0, shape - 1)
    corners = (layer.corner_pixels + np.array([[0], [1]])) * layer.downsample_factors[layer.data_level][
        : layer.ndim
    ]
    shown = {axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed}
    box = []
    for axis, role in enumerate((*roles, None, None)):
        start, stop = point[axis], point[axis] + 1
        if role == BANDS:
            start, stop = 0, shape[axis]
        elif axis in shown and role != SEPARATE:
            start, stop = corners[:, axis].astype(int)
            if viewer.dims.ndisplay == 3 or stop - start < 2:  # napari keeps corners only for a plane in view
                start, stop = 0, shape[axis]
            excess = max(stop - start - (_MOST_SLICES if role else _MOST_SIDE), 0)
            start, stop = start + excess // 2, stop - (excess + 1) // 2
        box.append(slice(int(start), int(min(stop, shape[axis]))))
    return tuple(box)


def add_result(viewer: Any, source: Any, request: Request, levels: list[Any]) -> None:
    """It takes the source's place in the picture, since added channels would otherwise count twice."""
    _remove(viewer, PREVIEW)
    metadata = {key: value for key, value in source.metadata.items() if key != MASKED}
    metadata["history"] = f"gpuimg {gpuimg.__version__} {request.call}"
    if MASKED in request.expression:
        metadata[MASKED] = levels[0]
    originals = source.data if source.multiscale else [source.data]
    data = [_like(level, original, source) for level, original in zip(levels, originals, strict=True)]
    _add(viewer, source, RESULT, data, None, **_look(source), blending=source.blending, metadata=metadata)
    source.visible = False


def add_preview(viewer: Any, source: Any, result: np.ndarray, box: Box) -> None:
    _remove(viewer, PREVIEW)
    shown = _like(result, result, source)
    _add(viewer, source, PREVIEW, [shown], box, **_look(source), blending="translucent_no_depth")


def removed(image: Any, result: Any) -> Any:
    return _plain(image).astype(np.float32) - _plain(result)


def add_removed(viewer: Any, source: Any, levels: list[Any], sigma: float) -> None:
    if source.rgb:  # napari shows no negative colours
        levels = [level.mean(axis=-1) for level in levels]
    limit = _REMOVED_SIGMAS * sigma or 1
    _add(viewer, source, REMOVED, levels, None, contrast_limits=(-limit, limit), visible=False)


def add_map(viewer: Any, source: Any, roles: Sequence[str], audit: Any, box: Box | None) -> None:
    look = {"colormap": "inferno", "blending": "additive", "contrast_limits": (0, 1)}
    _add(viewer, source, MAP, [_as_layer(audit.map, roles, source)], box, **look, visible=not audit.passed)


def _as_layer(shares: np.ndarray, roles: Sequence[str], source: Any) -> np.ndarray:
    """The audit's map has no axis of bands, and is NaN at no-data."""
    shares = np.nan_to_num(shares)
    if BANDS not in roles:
        return shares
    axis = roles.index(BANDS)
    shape = (*shares.shape[:axis], source.level_shapes[0][axis], *shares.shape[axis:])
    return np.broadcast_to(np.expand_dims(shares, axis), shape)


def _plain(array: Any) -> Any:
    return da.ma.getdata(array) if isinstance(array, da.Array) else np.ma.getdata(array)


def _like(result: Any, original: Any, source: Any) -> Any:
    """Without a mask, and with the original's alpha."""
    result = _plain(result)
    if source.rgb and original.shape[-1] == 4:
        return np.concatenate([result, original[..., 3:].astype(result.dtype)], axis=-1)
    return result


def _look(source: Any) -> dict[str, Any]:
    colours = {} if source.rgb else {"colormap": source.colormap.name}
    return {"rgb": source.rgb, "contrast_limits": source.contrast_limits, "gamma": source.gamma, **colours}


def _add(viewer: Any, source: Any, kind: str, levels: list[Any], box: Box | None, **settings: Any) -> None:
    placing = {name: getattr(source, name) for name in ("scale", "rotate", "shear", "translate")}
    if box:
        placing["translate"] = CompositeAffine(**placing)([span.start for span in box])
    settings = {"rgb": False, **settings, "metadata": {**settings.get("metadata", {}), MADE_AS: kind}}
    viewer.add_image(
        levels if len(levels) > 1 else levels[0],
        name=f"{source.name} {kind}",
        multiscale=len(levels) > 1,
        affine=source.affine.affine_matrix,
        axis_labels=source.axis_labels,
        units=source.units,
        **placing,
        **settings,
    )


def _remove(viewer: Any, kind: str) -> None:
    for name in [layer.name for layer in viewer.layers if layer.metadata.get(MADE_AS) == kind]:
        viewer.layers.remove(name)
