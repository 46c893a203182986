"""The pricer of each class of contract. A new payoff is a `Contract`, a `Pricer`, and a line here."""

from xvalib.pricing.cds import CdsPricer
from xvalib.pricing.exercise.pricer import ExercisePricer
from xvalib.pricing.paths.pricer import PathPricer
from xvalib.pricing.pricer import Pricer, PricingContext
from xvalib.pricing.smile_options import SmilePricer
from xvalib.products.book import CdsContract, Contract, Exercisable
from xvalib.products.path_payoffs import PathPayoff
from xvalib.products.smile_option import SmileOption

# Values are summed in this order, so a new line goes last, where it changes no other book's rounding.
PRICERS: dict[type[Contract], type[Pricer]] = {
    Exercisable: ExercisePricer,
    CdsContract: CdsPricer,
    SmileOption: SmilePricer,
    PathPayoff: PathPricer,
}


def pricers_of(context: PricingContext) -> list[Pricer]:
    """Return a pricer for each class of contract that the book holds, in the order of `PRICERS`."""
    book = context.inputs.book
    for kind, trade in {type(each): book.ids[each.trade] for each in book.contracts}.items():
        if (count := sum(issubclass(kind, listed) for listed in PRICERS)) != 1:
            raise TypeError(f"trade {trade!r}: a {kind.__name__} needs one pricer in {__name__}.PRICERS, not {count}")
    return [pricer(context, held) for kind, pricer in PRICERS.items() if (held := book.of_class(kind))]
