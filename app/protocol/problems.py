"""Refusals, as RFC 9457 problem details."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus

from app.runtime.logs import describe
from pricing.notices import PricingError
from schemas.common import FieldError, ProblemDetails

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 20


class Problem(Exception):  # noqa: N818 - the RFC's name for it
    """Raised anywhere between a route and a worker; the server turns it into the reply."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        errors: Sequence[FieldError] = (),
        retry_after: int | None = None,
    ) -> None:
        super().__init__(status, code, detail, errors, retry_after)
        self.status, self.code, self.detail = status, code, detail
        self.errors, self.retry_after = list(errors), retry_after
        self.origin: list[str] = []  # for the log

    def details(self) -> ProblemDetails:
        return {
            "status": self.status,
            "title": HTTPStatus(self.status).phrase,
            "detail": self.detail,
            "code": self.code,
            "errors": self.errors,
        }


def too_large(
    limit: int, what: str, *loc: str | int, cure: str = "Split the request, or use /v1/batch."
) -> Problem:
    """Make the refusal of a request that is past a limit, naming it."""
    detail = f"The limit is {limit:,} {what}. {cure}"
    return Problem(413, "too_large", detail, [{"loc": list(loc), "msg": detail}] if loc else [])


def internal_error(cause: Exception) -> Problem:
    """Make the reply to a fault of our own, whose place goes only to the log."""
    problem = Problem(500, "internal_error", "The service failed; its log says where.")
    problem.origin = describe(cause)
    return problem


def bad_fields(code: str, errors: Sequence[FieldError]) -> Problem:
    """A 422 whose detail is its first error."""
    path = ".".join(map(str, errors[0]["loc"]))
    more = f" ({len(errors) - 1} more)" if len(errors) > 1 else ""
    return Problem(422, code, f"{path or 'body'}: {errors[0]['msg']}{more}", errors[:MOST_ERRORS])


def bad_field(code: str, message: str, *loc: str | int) -> Problem:
    """Make the refusal of a request that has one field at fault."""
    return bad_fields(code, [{"loc": list(loc), "msg": message}])


@contextmanager
def blaming(*loc: str | int) -> Iterator[None]:
    """Refuse the request if the mathematics cannot go on, naming this field or one within it."""
    try:
        yield
    except PricingError as error:
        raise bad_field(error.code, error.message, *loc, *error.path) from None
