"""Parts of a book, as books of their own."""

from dataclasses import replace

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.products.book import Book, Exercisable, Swap
from xvalib.snapshot.inputs import Inputs


def with_trades(book: Book, kept: Bools) -> Book:
    """Unlike `Book.only`, it leaves no trace of the others."""
    book, number = book.only(kept), np.cumsum(kept) - 1

    def renumbered(exercisable: Exercisable) -> Exercisable:
        underlying = exercisable.underlying
        if isinstance(underlying, Swap):
            underlying = replace(underlying, flows=replace(underlying.flows, trade=number[underlying.flows.trade]))
        return replace(exercisable, trade=int(number[exercisable.trade]), underlying=underlying)

    return Book(
        tuple(name for name, keep in zip(book.ids, kept, strict=True) if keep), book.netting_set[kept], book.names,
        replace(book.flows, trade=number[book.flows.trade]), replace(book.options, trade=number[book.options.trade]),
        tuple(map(renumbered, book.exercisables)),
        tuple(replace(each, trade=int(number[each.trade])) for each in book.cds),
    )  # fmt: skip


def with_sets(inputs: Inputs, sets: Ints) -> Inputs:
    """Those netting sets, in order, and their trades. All the credit names stay, and so do the draws of defaults."""
    book = with_trades(inputs.book, np.isin(inputs.book.netting_set, sets))
    book = replace(book, netting_set=sets.searchsorted(book.netting_set))
    return replace(inputs, book=book, netting_sets=tuple(inputs.netting_sets[n] for n in sets))


def lacking_in(book: Book, other: Book) -> Bools:
    """For each trade of a book, whether the other lacks it, or has it in another netting set."""
    held = set(zip(other.ids, other.netting_set.tolist(), strict=True))
    return np.array([pair not in held for pair in zip(book.ids, book.netting_set.tolist(), strict=True)], dtype=bool)
