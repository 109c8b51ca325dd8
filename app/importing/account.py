"""The account of an import: what was decided, assumed and skipped, and what must be asked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from app.protocol.problems import Problem, bad_fields
from pricing.notices import listing
from schemas.common import FieldError, Message
from schemas.importing import SkippedRows

ROWS_SHOWN = 20


@dataclass(slots=True)
class Account:
    """All that one reading of a file has to tell the caller."""

    notes: list[str] = field(default_factory=list)
    # For each open question that the finished market can settle, the answers worth trying.
    choices: dict[str, Sequence[str]] = field(default_factory=dict)
    _warnings: list[Message] = field(default_factory=list)
    _skipped: dict[tuple[str | None, str], set[int]] = field(default_factory=dict)
    _questions: dict[str, str] = field(default_factory=dict)

    def branch(self) -> "Account":
        """A copy, for one of several readings to go on with."""
        return replace(
            self,
            notes=[*self.notes],
            choices={**self.choices},
            _warnings=[*self._warnings],
            _skipped={key: {*rows} for key, rows in self._skipped.items()},
            _questions={**self._questions},
        )

    def note(self, text: str) -> None:
        """Record a decision that the file itself settled."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, code: str, message: str) -> None:
        """Record something that the caller should check."""
        warning: Message = {"code": code, "message": message}
        if warning not in self._warnings:
            self._warnings.append(warning)

    def assume(self, parameter: str, what: str) -> None:
        """Warn of a decision that is only likely, and name the parameter that overrules it."""
        self.warn("assumed", f"{what} If not, give the parameter `{parameter}`.")

    def skip(self, row: int, reason: str, code: str | None = "rows_skipped") -> None:
        """List a row that was not used, and warn of it unless there is no `code`."""
        self._skipped.setdefault((code, reason), set()).add(row)

    def ask(self, parameter: str, question: str, choices: Sequence[str] = ()) -> None:
        """Save up a question, so that one refusal can put as many as are known."""
        self._questions.setdefault(parameter, f"{question} Give the parameter `{parameter}`.")
        if choices:
            self.choices.setdefault(parameter, choices)

    def asks(self, *parameters: str) -> bool:
        """Whether any of these is among the questions so far."""
        return not self._questions.keys().isdisjoint(parameters)

    def stop_if_asking(self) -> None:
        """Refuse the file with the questions so far, if there are any."""
        if self._questions:
            errors: list[FieldError] = [
                {"loc": ["query", name], "msg": text} for name, text in self._questions.items()
            ]
            raise Problem(422, "missing_parameter", " ".join(self._questions.values()), errors)

    def skipped(self) -> list[SkippedRows]:
        """The rows that were not used, by reason."""
        return [
            {"reason": reason, "count": len(rows), "rows": sorted(rows)[:ROWS_SHOWN]}
            for (_, reason), rows in self._skipped.items()
        ]

    def warnings(self) -> list[Message]:
        """The reply's warnings."""
        return self._warnings + [
            {"code": code, "message": f"Row {listing([*sorted(rows)])}: {reason}."}
            for (code, reason), rows in self._skipped.items()
            if code
        ]


def unreadable(detail: str) -> Problem:
    """The refusal of a file in which no market was found."""
    return Problem(422, "unreadable_file", detail)


def bad_parameter(name: str, message: str) -> Problem:
    """The refusal of a query parameter."""
    return bad_fields("invalid_request", [{"loc": ["query", name], "msg": message}])


def few(items: Iterable[object], most: int = 6) -> str:
    """List the first of some things in a message."""
    texts = [str(item)[:80] for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
