"""The text of a user's file, in the encodings that editors and spreadsheets write."""

import codecs


def decoded(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess, which is then Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace"), False
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace"), False
    try:
        return data.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace"), True
