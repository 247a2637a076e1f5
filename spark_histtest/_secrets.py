"""Masking passwords and tokens in everything that the package prints or stores.

A secret is recognised by its place in a URL, or because it was remembered from the command line. The second way is for
errors of other programs, such as a JDBC driver, which may quote a password without the URL around it.
"""

from __future__ import annotations

import re

# A regular expression for the name of an option whose value is a secret.
SENSITIVE = r"[\w.-]*(?:password|passwd|pwd|secret|token|credential|signature|sig|sas|key|auth)[\w.-]*"
# In each of these, group 1 is the text before the secret, and the rest of the match is the secret.
_SECRET_IN_URL = (
    r"(?<=://)([^/\s:@]*:)[^\s]*(?=@)",  # scheme://user:SECRET@host
    r"(jdbc:oracle:\w+:[^/\s]+/)[^@\s]+(?=@)",  # jdbc:oracle:thin:user/SECRET@host
    rf"((?<=[?&;:])\s*{SENSITIVE}=)(?:\{{[^}}]*\}}|[^&;\s]+)",  # ?token=SECRET or ;password={SECRET}
)
_SHORTEST_REMEMBERED = 4  # characters: a shorter secret from a URL is masked only inside a URL
_SHORTEST_INSIDE_WORDS = 6  # characters: a shorter secret would be found by chance inside other words

_known_secrets: set[str] = set()


def remember(name: str, value: str) -> None:
    """Record the secrets in an option: its whole value if the name is sensitive, and any secret in a URL within it."""
    if re.fullmatch(SENSITIVE, name, re.IGNORECASE) and value.lower() not in ("true", "false", ""):
        _known_secrets.add(value)
    for pattern in _SECRET_IN_URL:
        for match in re.finditer(pattern, value, re.IGNORECASE):
            secret = match[0].removeprefix(match[1])
            if len(secret) >= _SHORTEST_REMEMBERED:
                _known_secrets.add(secret)


def redacted(text: str) -> str:
    """The text with `***` in place of each remembered secret, and of each secret in a URL."""
    for secret in sorted(_known_secrets, key=len, reverse=True):
        pattern = re.escape(secret)
        if len(secret) < _SHORTEST_INSIDE_WORDS:
            pattern = rf"(?<!\w){pattern}(?!\w)"
        text = re.sub(pattern, "***", text)
    for pattern in _SECRET_IN_URL:
        text = re.sub(pattern, r"\1***", text, flags=re.IGNORECASE)
    return text
