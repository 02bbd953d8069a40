"""Text in files that do not name their encoding."""


def decode(raw: bytes) -> str:
    """UTF-8, or else Windows-1252. Numbers read the same in every code page."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
