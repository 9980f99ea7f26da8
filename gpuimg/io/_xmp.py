"""XMP packets. They are edited as text, so that all but the edited properties stay byte for byte."""

import re

#: Namespaces whose properties describe other parts of the file: a video, a gain map, a depth map.
_ATTACHMENTS = (
    rb"http://ns\.google\.com/photos/(?:1\.0/(?:container|depthmap|image|audio)|dd/1\.0/device)/?",
    rb"http://ns\.adobe\.com/hdr-gain-map/1\.0/",
    rb"http://ns\.apple\.com/HDRGainMap/1\.0/",
    rb"http://ns\.adobe\.com/xmp/note/",  # points at the rest of a packet that is too long for a JPEG
)
_CAMERA = rb"http://ns\.google\.com/photos/1\.0/camera/"


def upright(packet: bytes) -> bytes:
    """The packet, which may repeat the orientation, for pixels that have been turned upright."""
    return re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", packet)


def without_attachments(packet: bytes) -> bytes:
    """The packet, for a file that holds the main picture alone."""
    for prefix in _prefixes(packet, _CAMERA):
        packet = _without(packet, prefix + rb":(?:MotionPhoto|MicroVideo)\w*")
    for namespace in (*_ATTACHMENTS, _ATTACHMENTS[0].replace(b"/?", b"/item/")):
        for prefix in _prefixes(packet, namespace):
            packet = _without(_without(packet, prefix + rb":\w+"), b"xmlns:" + prefix)
    return packet


def _prefixes(packet: bytes, namespace: bytes) -> set[bytes]:
    return set(re.findall(rb"""xmlns:(\w+)\s*=\s*["']%s["']""" % namespace, packet))


def _without(packet: bytes, name: bytes) -> bytes:
    """Without the properties of this name, which may be elements or attributes."""
    packet = re.sub(rb"(?s)\s*<(%s)\b(?:[^>]*/>|.*?</\1\s*>)" % name, b"", packet)
    return re.sub(rb"""\s+%s\s*=\s*(?:"[^"]*"|'[^']*')""" % name, b"", packet)
