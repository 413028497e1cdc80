"""Text as a parser wants it, whatever an editor has done to it."""

import codecs


def without_byte_order_mark(data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32").encode()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def tidy(data: bytes) -> bytes:
    """UTF-8, with no blank lines and no spaces around a line."""
    lines = map(bytes.strip, decoded(without_byte_order_mark(data)).encode().splitlines())
    return b"\n".join(filter(None, lines)) + b"\n"
