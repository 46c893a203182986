"""Words as users write them: which row is the header, which column a title means, and which choice a cell does."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import islice

from xvalib.errors import did_you_mean

LOOKALIKES = "names that differ only in case, spacing or punctuation are taken as different"  # in a notice
TITLE_ROWS = 50  # filled rows, among which the header is looked for
_ALIASES = {  # of a cell's choices, as `letters` gives them. Each counts only in a column that takes its word
    "payer": "pay p pays",
    "receiver": "rec r receive recv rcv receives",
    "buy": "b long bought buyer",
    "sell": "s short sold seller",
    "call": "c",
    "put": "p",
    "european": "e euro",
    "bermudan": "berm bermuda",
    "american": "a amer",
    "physical": "phys",
    "none": "no n false",
    "true": "yes y 1",
    "false": "no n 0",
    "bilateral": "twoway",
    "receive": "rec",
    "swap": "irs ois interestrateswap",
    "xccy_swap": "xccy ccs ccirs crosscurrencyswap",
    "fx_forward": "fxfwd",
    "ndf": "nondeliverableforward",
    "cds": "creditdefaultswap",
    "fra": "forwardrateagreement",
    "modified_following": "mf modfollowing modfol",
    "following": "f",
    "ACT/360": "a360 actual360",
    "ACT/365F": "a365f act365fixed actual365f actual365fixed",
    "ACT/ACT": "actactisda actualactualisda",
    "ACT/ACT-ICMA": "actactisma actualactualicma actualactualisma actactbond",
    "BUS/252": "business252 bd252",
    "30U/360": "30360us",
    "30/360": "30360bondbasis bondbasis",
    "30E/360": "30e360eurobondbasis eurobondbasis",
}
_UNIT = re.compile(r"(.*?)[\s_,]*[(\[]?(?:in )?(%|(?<=[(\[ ])bp)s?[)\]]?", re.IGNORECASE)
# One edit from a short column (im, csa, date, roll, type, name), yet far more likely to be meant as written.
_WORDS = frozenset({"id", "ia", "vm", "cva", "isa", "data", "rate", "role", "time", "same"})
_PLAIN_WORDS = frozenset({"date", "rate", "flag", "tag", "leg", "log", "time", "role", "code", "mode", "name", "note"})
_SHORT = 6  # letters, below which a near miss is as likely to be another word
_LONG = 10  # letters, from which a name is still recognised after two edits
_LONGEST = 40


@lru_cache(maxsize=4096)
def letters(text: str) -> str:
    """Return a word without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """Return the groups of these distinct names that differ only in case, spacing or punctuation, in their order."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(name.lower() if name.isascii() and name.isalnum() else letters(name), []).append(name)
    return [each for key, each in spellings.items() if key and len(each) > 1]


def is_total(label: str) -> bool:
    return letters(label) in ("total", "totals", "grandtotal", "sum")


def meant_choice(text: str, choices: Collection[str]) -> str | None:
    return _meant(text, tuple(choices))


@lru_cache(maxsize=1024)
def _meant(text: str, choices: tuple[str, ...]) -> str | None:
    written = letters(text)
    if written.isdecimal() and text != written and "/" not in text:  # -1 is not 1
        return None
    return next((each for each in choices if written in (letters(each), *_ALIASES.get(each, "").split())), None)


def read_title(title: str, known: Collection[str]) -> tuple[str, str]:
    """Return the column, whatever its case and spacing, and any unit that the title gives, as in `Spread (bp)`."""
    name, unit = match.groups() if (match := _UNIT.fullmatch(title)) else (title, "")
    column = {letters(each): each for each in known}.get(letters(name))
    if column is None or "%" in name:
        return "_".join(title.lower().split()), ""
    return column, unit.lower()


def known_titles(cells: Iterable[str], known: Collection[str]) -> int:
    return len(set(map(letters, cells)) & set(map(letters, known)))


def header_position(rows: Iterable[list[str]], known: Collection[str]) -> int:
    """Return the index of the first row with two known titles, or else one. A later and fuller one could hide data."""
    counts = [min(known_titles(cells, known), 2) for cells in islice(rows, TITLE_ROWS)]
    return counts.index(max(counts))


def misspelt_column(title: str, known: Collection[str], header: Collection[str]) -> str | None:
    """Return the absent column that `title` is a likely typo of, if any."""
    if title in _WORDS or len(title) > _LONGEST:
        return None
    # A present column wins a tie: beside `notional`, `notional_m` is a variant of it and no typo of `notional2`.
    edits, absent, column = min((_edits(letters(title), letters(each)), each not in header, each) for each in known)
    allowed = 2 if len(letters(column)) >= _LONG and not title.startswith(column + "_") else 1
    return column if absent and edits <= allowed else None


def mistyped_column(title: str, absent: Collection[str]) -> str | None:
    """Return the column of which `title` is almost surely a typo: one slip away, and no word or variant of its own.

    So `gearng` is one, but not `sub`, `packages`, `exchanged`, `premium2`, `bearing` or `fixing_flag`.
    """
    written = letters(title)
    for column in sorted(absent) if len(title) <= _LONGEST else ():
        meant = letters(column)
        if len(meant) < _SHORT or written[:1] != meant[0] or _edits(written, meant) != 1:
            continue
        is_variant = written[:-1] == meant and (written[-1].isdigit() or title[-2] == "_" or "_" not in column)
        is_variant |= "_" not in column and written[-1].isdigit()
        if not is_variant and not _PLAIN_WORDS & (set(title.split("_")) - set(column.split("_"))):
            return column
    return None


def column_hint(title: str, absent: Collection[str]) -> str:
    """Return a sentence to append to the notice of an unknown column, or nothing."""
    if longer := sorted(column for column in absent if title in column.split("_")[:1]):
        return '. Did you mean "' + '" or "'.join(longer) + '"?'
    return did_you_mean(title, absent)


def _edits(first: str, second: str) -> int:
    """Return the edit distance: the fewest letters to add, drop, change, or swap with a neighbour."""
    cost = [[i + j for j in range(len(second) + 1)] for i in range(len(first) + 1)]
    for i, a in enumerate(first, start=1):
        for j, b in enumerate(second, start=1):
            cost[i][j] = min(cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + (a != b))
            if i > 1 and j > 1 and (first[i - 2], a) == (b, second[j - 2]):
                cost[i][j] = min(cost[i][j], cost[i - 2][j - 2] + 1)
    return cost[-1][-1]
