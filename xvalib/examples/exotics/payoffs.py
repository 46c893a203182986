"""Payoffs that the trades table names. Each yields what its buyer receives: a date, a currency and the amounts."""


def autocall(market, trade):
    """Pay all the coupons so far on the first date when the price is at its level, and nothing after that."""
    alive = 1.0
    for years, date in enumerate(trade.fixing_dates, 1):
        called = market.price(trade.underlying, date) >= trade.level
        yield date, trade.currency, alive * called * years * trade.coupon
        alive = alive * ~called
        market.remember(date, alive)
