"""The defects that are not noise: finding them for `analyze`, and mending them for `denoise`."""

from collections.abc import Callable, Iterable
from typing import Any

from ..backend import Array, ChannelAxis, Planes, options
from ..filters import remove_spikes, remove_stripes
from ..filters.internal import (
    judged,
    pickup_evidence,
    remove_pickup,
    spike_evidence,
    stripe_evidence,
    unclipped,
)

REPAIRS = ("spikes", "stripes", "pickup")


def checked_repairs(repair: Any) -> tuple[str, ...]:
    names = () if repair is None else (repair,) if isinstance(repair, str) else repair
    if not isinstance(names, Iterable):
        raise TypeError(f'repair must be "spikes", "stripes", "pickup" or a sequence of them; got {repair!r}')
    chosen = {options.one_of("repair", name, REPAIRS) for name in names}
    return tuple(name for name in REPAIRS if name in chosen)


def repaired(image: Any, repair: tuple[str, ...], channel_axis: ChannelAxis) -> Array:
    """Spikes go last: they disturb no other measurement, and the patterns would hide the weaker ones."""
    if "pickup" in repair:
        image = remove_pickup(image, channel_axis=channel_axis)
    if "stripes" in repair:
        image = remove_stripes(image, channel_axis=channel_axis)
    return remove_spikes(image, channel_axis=channel_axis) if "spikes" in repair else image


def look_for_defects(planes: Planes) -> Callable[[], tuple[str, ...]]:
    """Queue the tests, and give what then names the repairs that the planes call for."""
    usable = unclipped(planes)
    found = judged(spike_evidence(planes), stripe_evidence(planes, usable), pickup_evidence(planes, usable))
    return lambda: tuple(name for name, is_found in zip(REPAIRS, found(), strict=True) if is_found)
