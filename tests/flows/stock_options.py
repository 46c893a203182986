"""A book of bought calls on a stock in dollars, whose CVA has a closed form."""

import math
from datetime import date
from pathlib import Path

from scipy.stats import norm

TODAY, EXPIRY = date(2026, 1, 15), date(2027, 1, 15)
MARKET = {"rate": 0.03, "hazard": 0.05, "fx": 0.9, "spot": 100.0, "volatility": 0.25, "correlation": 0.0}
RECOVERY, QUANTITY = 0.4, 1000


def write_book(folder, as_of=TODAY, *, quantity=QUANTITY, paths=200, more="", **changes):
    """Return the run file. The call is with A; B has a forward, and its own credit never moves."""
    market = MARKET | changes
    tables = {
        "trades": "id,netting_set,type,direction,underlying,quantity,strike,maturity,option_type,exercise,desk\n"
        f"CALL,NS_A,equity_option,buy,STOCK,{quantity},100,{EXPIRY},call,european,flow\n"
        f"FORWARD,NS_B,equity_forward,sell,STOCK,300,100,{EXPIRY},,,delta one\n",
        "netting_sets": "netting_set,counterparty\nNS_A,A\nNS_B,B\n",
        "curves": f"curve,tenor,zero_rate\nEUR-ESTR,30Y,0.02\nUSD-SOFR,30Y,{market['rate']}\n",
        "credit": f"name,tenor,hazard_rate,recovery\nA,9Y,{market['hazard']},{RECOVERY}\nB,9Y,0.02,{RECOVERY}\n",
        "model": f"factor,volatility\nEUR,0\nUSD,0\nUSDEUR,0.1\nSTOCK,{market['volatility']}\n",
        "spots": f"name,value,currency\nSTOCK,{market['spot']},USD\nUSDEUR,{market['fx']},\n",
        "correlations": f"factor1,factor2,correlation\nUSDEUR,STOCK,{market['correlation']}\n",
    }
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    for table, text in tables.items():
        (folder / f"{table}.csv").write_text(text)
    (folder / "run.toml").write_text(
        f'as_of = {as_of}\nbase_currency = "EUR"\nmetrics = ["cva"]\n{more}\n'
        f'discounting = {{EUR = "EUR-ESTR", USD = "USD-SOFR"}}\nsimulation = {{paths = {paths}, grid = "3M"}}\n'
        "[inputs]\n" + "".join(f'{table} = "{table}.csv"\n' for table in tables)
    )
    return str(folder / "run.toml")


def call_cva(as_of=TODAY, **changes):
    """A bought option's discounted exposure is its price, on each quarterly grid date before its expiry."""
    market, years = MARKET | changes, (EXPIRY - as_of).days / 365
    width = market["volatility"] * math.sqrt(years)
    upper = (math.log(market["spot"] / 100) + market["rate"] * years) / width + width / 2
    price = market["spot"] * norm.cdf(upper) - 100 * math.exp(-market["rate"] * years) * norm.cdf(upper - width)
    default = -math.expm1(-market["hazard"] * (date(2026, as_of.month + 9, as_of.day) - as_of).days / 365)
    return QUANTITY * market["fx"] * price * (1 - RECOVERY) * default
