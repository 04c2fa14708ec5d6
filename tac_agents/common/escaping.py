"""Control characters in names, spelled out for files and metrics.

Unlike `printable`, this can be undone exactly, and it keeps what belongs to a language, such as a
no-break space or the joiners of Persian and of emoji.
"""

import re

# C0 and C1 controls, line separators, overrides of the writing direction, and lone surrogates.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_CODE = r"x(?:[0189][0-9a-f]|7f|5c)|u(?:202[89a-e]|206[6-9]|d[89a-f][0-9a-f]{2})"
_ESCAPED = re.compile(rf"\\({_CODE})")
_TO_ESCAPE = re.compile(rf"{_CONTROL.pattern}|\\(?={_CODE})")


def escape_controls(text: str, keep: str) -> str:
    """`keep` has the characters that the file's format has its own way to hold.

    A backslash is spelled out too, but only where it would be read as such an escape.
    """

    def spelled(match: re.Match[str]) -> str:
        if match[0] in keep:
            return match[0]
        code = ord(match[0])
        return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"

    return _TO_ESCAPE.sub(spelled, text)


def unescape_controls(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1][1:], 16)), text)
