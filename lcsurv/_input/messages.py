"""A message to the user: what was found, and what to do about it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Message:
    """A `finding` for any reader, and `advice` for the analyst, which may hold code.

    Summaries and warnings print both. A report prints the finding, and keeps the advice
    for its appendix. If the finding shows subjects' values, `anonymous` says the same
    without them.
    """

    finding: str
    advice: str = ""
    anonymous: str = ""

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}".strip()

    def prefixed(self, opening: str) -> Message:
        return Message(f"{opening} {self.finding}", self.advice)

    def to_state(self) -> tuple[str, str]:
        """A message as plain data to save, with nothing of single subjects."""
        return (self.anonymous, "") if self.anonymous else (self.finding, self.advice)


# Older files hold a message as one text.
SavedMessage = tuple[str, str] | str


def as_message(message: Message | SavedMessage) -> Message:
    """A plain text is a finding without advice."""
    if isinstance(message, Message):
        return message
    return Message(message) if isinstance(message, str) else Message(*message)


def advice(text: str) -> Message:
    """A message that is only for the analyst."""
    return Message("", text)


def as_text(messages: Iterable[Message | str]) -> str:
    return " ".join(map(str, messages))
