"""Other ways to write the words that a column may hold."""

import unicodedata
from collections.abc import Collection
from functools import lru_cache

_OTHER_WAYS = {  # as `letters` gives them. Each counts only in a column that takes its word.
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
    "bilateral": "twoway",
    "receive": "rec",
    "swap": "irs ois interestrateswap",
    "xccy_swap": "xccy ccs ccirs crosscurrencyswap",
    "fx_forward": "fxfwd",
    "cds": "creditdefaultswap",
    "fra": "forwardrateagreement",
    "modified_following": "mf modfollowing modfol",
    "following": "f",
    "ACT/360": "a360 actual360",
    "ACT/365F": "a365f act365fixed actual365f actual365fixed",
    "ACT/ACT": "actactisda actualactualisda",
    "30/360": "30360bondbasis bondbasis",
    "30E/360": "30e360eurobondbasis eurobondbasis",
}


def letters(text: str) -> str:
    """What is left of a word without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def meant_choice(text: str, choices: Collection[str]) -> str | None:
    return _meant(text, tuple(choices))


@lru_cache(maxsize=1024)
def _meant(text: str, choices: tuple[str, ...]) -> str | None:
    written = letters(text)
    if written.isdecimal() and text != written and "/" not in text:  # -1 is not 1
        return None
    return next((each for each in choices if written in (letters(each), *_OTHER_WAYS.get(each, "").split())), None)
