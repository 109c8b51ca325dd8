"""A request's model document as a smile to price from."""

from app.adapters.model_type import Priced
from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import blaming
from schemas.models import ModelDocument

# Greeks price this many moved smiles.
GREEK_SOLVES = 15


def priced_at(document: ModelDocument, expiry: float | None) -> Priced:
    """Return a document's smile at an expiry, or refuse the request, naming its `model`."""
    with blaming("model"):
        return MODEL_TYPES[document.type].pricer(document)(expiry)
