"""The line that says how a file was made. Each writer puts it where its format keeps history."""

import html
import re
from dataclasses import replace

from ._image import ImageFile

#: The formats whose usual place for it is XMP's list of events.
_IN_XMP = ("JPEG", "WebP", "AVIF", "HEIC", "JPEG XL")
_MOST_XMP_BYTES = 65000  # that a JPEG's segment holds

_EVENT = (
    '<rdf:li rdf:parseType="Resource" xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#">'
    "<stEvt:action>filtered</stEvt:action><stEvt:softwareAgent>gpuimg</stEvt:softwareAgent>"
    "<stEvt:parameters>%s</stEvt:parameters></rdf:li>"
)
_LIST = (
    b'<rdf:Description rdf:about="%s" xmlns:xmpMM="http://ns.adobe.com/xap/1.0/mm/">'
    b"<xmpMM:History><rdf:Seq>%s</rdf:Seq></xmpMM:History></rdf:Description>"
)
_EMPTY_PACKET = (
    b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
    b'<?xpacket end="w"?>'
)


def with_history(image: ImageFile) -> ImageFile:
    """The image with its line in the XMP, if that is the place. A packet with no room stays as it is."""
    if not (image._history and image.format in _IN_XMP):
        return image
    packet = with_event(image.xmp, image._history)
    return image if image.format == "JPEG" and len(packet) > _MOST_XMP_BYTES else replace(image, xmp=packet)


def continued(earlier: object, line: str) -> str:
    """A field of text that may hold earlier lines, with this one added."""
    return f"{earlier}\n{line}" if earlier else line


def with_event(packet: bytes | None, line: str) -> bytes:
    """The XMP packet with one more event. One that is too odd to extend stays as it is."""
    packet, event = packet or _EMPTY_PACKET, (_EVENT % html.escape(line)).encode()
    if end := re.search(rb"</rdf:Seq>\s*</(?:xmp|xap)MM:History>", packet):
        return packet[: end.start()] + event + packet[end.start() :]
    if b"</rdf:RDF>" not in packet or b"MM:History" in packet:
        return packet
    subject = re.search(rb"""rdf:about=["']([^"']*)""", packet)  # which all the descriptions must share
    before, end_tag, after = packet.rpartition(b"</rdf:RDF>")
    return before + _LIST % (subject[1] if subject else b"", event) + end_tag + after
