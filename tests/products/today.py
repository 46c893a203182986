"""Today's value of a book, straight from the meaning of its columns."""

from math import exp

from xvalib.products.book import FlowKind


def forward_price(market, name, currency, day):
    if name in market.equities:
        equity = market.equities[name]
        held = equity.spot * exp(-equity.dividend_yield * day / 365)
    else:
        held = market.fx[name] / market.fx[currency] * market.discount_curve(name).at(day)
    return held / market.discount_curve(currency).at(day)


def linear_values(inputs):
    """Value each trade's flows on today's curves with no convexity, in the base currency, by id."""
    book, market, flows = inputs.book, inputs.market, inputs.book.flows
    values = dict.fromkeys(book.ids, 0.0)
    for at, kind in enumerate(flows.kind):
        currency, reference, amount = book.names[flows.currency[at]], book.names[flows.reference[at]], flows.amount[at]
        if kind == FlowKind.PRICE:
            amount *= forward_price(market, reference, currency, flows.fixing[at])
        elif kind != FlowKind.FIXED:
            amount *= market.curves[reference].at(flows.start[at]) / market.curves[reference].at(flows.end[at])
        if flows.unit[at] >= 0:
            amount *= forward_price(market, book.names[flows.unit[at]], currency, flows.reset[at])
        discount = market.discount_curve(currency).at(flows.payment[at])
        values[book.ids[flows.trade[at]]] += amount * discount * market.fx[currency]
    return values
