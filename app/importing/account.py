"""The account of an import: what was decided, assumed and skipped, and what must be asked."""

from dataclasses import dataclass, field

from app.protocol.problems import Problem, bad_fields
from pricing.notices import listing
from schemas.common import FieldError, Message
from schemas.importing import SkippedRows

ROWS_SHOWN = 20


@dataclass(slots=True)
class Account:
    notes: list[str] = field(default_factory=list)
    _warnings: list[Message] = field(default_factory=list)
    _skipped: dict[tuple[str, str], dict[int, None]] = field(default_factory=dict)
    _questions: dict[str, str] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, code: str, message: str) -> None:
        warning: Message = {"code": code, "message": message}
        if warning not in self._warnings:
            self._warnings.append(warning)

    def assume(self, parameter: str, what: str) -> None:
        self.warn("assumed", f"{what} If not, give the parameter `{parameter}`.")

    def skip(self, row: int, reason: str, code: str = "rows_skipped") -> None:
        self._skipped.setdefault((code, reason), {})[row] = None

    def ask(self, parameter: str, question: str) -> None:
        """Questions are saved up, so that one refusal can put as many as are known."""
        self._questions.setdefault(parameter, f"{question} Give the parameter `{parameter}`.")

    def stop_if_asking(self) -> None:
        if self._questions:
            errors: list[FieldError] = [
                {"loc": ["query", name], "msg": text} for name, text in self._questions.items()
            ]
            raise Problem(422, "missing_parameter", " ".join(self._questions.values()), errors)

    def skipped(self) -> list[SkippedRows]:
        return [
            {"reason": reason, "count": len(rows), "rows": sorted(rows)[:ROWS_SHOWN]}
            for (_, reason), rows in self._skipped.items()
        ]

    def warnings(self) -> list[Message]:
        return self._warnings + [
            {"code": code, "message": f"Row {listing([*sorted(rows)])}: {reason}."}
            for (code, reason), rows in self._skipped.items()
        ]


def unreadable(detail: str) -> Problem:
    return Problem(422, "unreadable_file", detail)


def bad_parameter(name: str, message: str) -> Problem:
    return bad_fields("invalid_request", [{"loc": ["query", name], "msg": message}])
