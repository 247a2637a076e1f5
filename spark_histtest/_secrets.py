"""Keeping secrets out of everything that we print or store."""

from __future__ import annotations

import re

SENSITIVE = r"[\w.-]*(?:password|passwd|pwd|secret|token|credential|signature|sig|sas|key|auth)[\w.-]*"
_PATTERNS = [
    (r"(?<=://)([^/\s:@]*:)[^\s]*(?=@)", r"\1***"),
    (r"(jdbc:oracle:\w+:[^/\s]+/)[^@\s]+(?=@)", r"\1***"),
    (rf"((?<=[?&;:])\s*{SENSITIVE}=)(?:\{{[^}}]*\}}|[^&;\s]+)", r"\1***"),
]
_known: set[str] = set()


def remember(name: str, value: str) -> None:
    """Note an option or URL, so that its secrets are masked wherever another program quotes them."""
    if re.fullmatch(SENSITIVE, name, re.IGNORECASE) and value.lower() not in ("true", "false", ""):
        _known.add(value)
    for pattern, _ in _PATTERNS:
        _known.update(
            found[0][len(found[1]) :]
            for found in re.finditer(pattern, value, re.IGNORECASE)
            if len(found[0]) - len(found[1]) > 3
        )


def redacted(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        # A short one would otherwise be found inside every other word.
        text = re.sub(re.escape(secret) if len(secret) > 5 else rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    for pattern, mask in _PATTERNS:
        text = re.sub(pattern, mask, text, flags=re.IGNORECASE)
    return text
