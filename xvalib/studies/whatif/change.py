"""A change to a book, and the combined book on whose scenarios both cases are priced."""

from xvalib.studies.whatif.combined import combine
from xvalib.studies.whatif.edit import Change, places_of

__all__ = ["Change", "combine", "places_of"]
