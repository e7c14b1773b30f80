"""XML, for VTU and XDMF."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.formats.parsing import BYTES_AT_ONCE, decoded, integers

_DECLARATION = re.compile(rb"\s*<\?xml[^>]*>")
_ENTITY = re.compile(rb"<!ENTITY\s+\S+\s+(\"[^\"]*\"|'[^']*')")
_LONGEST_ENTITY = 300  # XDMF uses them for sizes and the names of files


def document(data: bytes, root: str) -> Element:
    """Return the element `root`, which must be that of the whole text."""
    if any(b"&" in value or len(value) > _LONGEST_ENTITY for value in _ENTITY.findall(data)):
        raise InputError("it has XML entities that are long or nested, and could fill the memory")
    # The declared encoding is often not the one that an editor has saved the file in.
    declared = _DECLARATION.match(data)
    data = data[declared.end() if declared else 0 :].rstrip(b"\x1a\0")
    text = data if data.isascii() else decoded(data).replace("\ufeff", "")
    parser = ElementTree.XMLParser()
    try:  # in pieces, since the parser copies each
        for piece in chunks(len(text), 1, BYTES_AT_ONCE):
            parser.feed(text[piece])
        found = parser.close()
    except ElementTree.ParseError as error:
        if f"<{root}".encode() not in data:
            raise InputError(f"it is not in the format of its suffix, which starts with <{root}>") from error
        raise InputError(f"its XML is truncated or damaged ({error})") from error
    if found.tag != root:
        raise InputError(f"it starts with <{found.tag:.40}>, and not with <{root}>")
    return found


def sizes_in(element: Element, attribute: str, default: str = "", count: int | None = None) -> list[int]:
    """Return the whole numbers in an attribute."""
    text = element.get(attribute, "").strip() or default
    return integers(text.encode(), f"{attribute} in <{element.tag}>", count)
