"""The files of code that the run file lists, and the reader of a trade that names one of their functions."""

import keyword
from contextlib import suppress
from datetime import date
from importlib.util import decode_source
from pathlib import Path

from xvalib.errors import Diagnostics, Problem, did_you_mean
from xvalib.inputs.text.cells import parse_currency, parse_number, split_list
from xvalib.inputs.text.edits import edits_among
from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades import columns
from xvalib.inputs.trades.columns import SIGN_HINT, TradeType
from xvalib.market.catalogue import Catalogue, TableInfo
from xvalib.products.script_runs import Script, ScriptError, ScriptFile, Term, functions_of
from xvalib.products.scripts import ScriptTrade
from xvalib.products.trade import Trade
from xvalib.settings import Sources

_TEXTS = ("underlying", "index", "option_type", "barrier_type", "payoff", "last_payment")
_SIZES = ("notional", "quantity", "payout")
_NUMBERS = ("strike", "barrier", "rebate", "target", "leverage", "accumulated")
_DATES, _LISTS = ("start", "maturity", "payment_date"), ("fixing_dates", "barrier_dates")
_COLUMNS = ("currency", *_TEXTS, *_SIZES, *_NUMBERS, *_DATES, *_LISTS)


def read_scripts(sources: Sources, diagnostics: Diagnostics) -> Catalogue[ScriptFile]:
    """Run the files that `inputs.scripts` lists, and no other. Return the file of each function that yields."""
    paths = [Path(sources.files[name]) for name, kind in edits_among(sources.files).items() if kind == "scripts"]
    found, faults = dict[str, ScriptFile](), list[str]()
    for path in paths:
        try:
            file = ScriptFile(path.name, decode_source(path.read_bytes()))
            for name in functions_of(file):
                if found.setdefault(name, file) is not file and not name.startswith("_"):
                    faults.append(f'{found[name].name} and {file.name} both define "{name}". Rename one')
        except OSError as error:
            faults.append(f"cannot read {path}: {error.strerror}")
        except (SyntaxError, ValueError) as error:
            faults.append(f"{path.name} is not Python in UTF-8: {error}")
        except ScriptError as error:
            faults.append(str(error))
    for cause in faults:
        diagnostics.add(Problem(sources.run_name, None, "inputs.scripts", cause))
    found = {name: file for name, file in found.items() if not name.startswith("_")}
    return Catalogue(
        TableInfo("scripts", " or ".join(path.name for path in paths), not faults), "function", frozenset(found), found
    )


def _script(row: Row) -> Trade:
    sign, name, known = columns.buyer_sign(row), row.text("script"), row.table.scripts
    if (file := known.values.get(name)) is None:
        row.ok = False
        if name and not known.table.file:
            row.fail(
                "script", 'names a function, but the run file lists no code: scripts = ["payoffs.py"] under [inputs]'
            )
        elif name and known.table.complete:
            row.fail(
                "script", f'no function "{name}" that yields in {known.table.file}{did_you_mean(name, known.names)}'
            )
    terms: dict[str, Term] = {column: row.cells[column] for column in _TEXTS if column in row}
    terms |= {column: row.positive(column, SIGN_HINT) for column in _SIZES if column in row}
    terms |= {column: row.real(column) for column in _NUMBERS if column in row}
    terms |= {column: row.day(column) for column in _DATES if column in row}
    terms |= {column: columns.listed_dates(row, column) for column in _LISTS if column in row}
    terms |= {"currency": row.read("currency", parse_currency, "")} if "currency" in row else {}
    terms |= row.read("parameters", lambda text: _parameters(text, row), terms, terms)
    days = [day for each in terms.values() for day in (each if isinstance(each, tuple) else [each])]
    last = max((day for day in days if isinstance(day, date)), default=row.table.as_of)
    given = tuple(sorted(terms.keys() - {"currency"}))
    return ScriptTrade(Script(file or ScriptFile("", ""), name, terms), sign, given, last)


def _parameters(text: str, row: Row) -> dict[str, Term]:
    """Return the values of `name=value|name=value`. Each is a number, or else a date, or else a text."""
    found: dict[str, Term] = {}
    for item in split_list(text):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (equals and value and name.isidentifier()) or keyword.iskeyword(name) or name.startswith("_"):
            raise ValueError(f'"{item}" is not a name and a value, as in coupon=60000|level=105')
        if name in found or (name in _COLUMNS and name in row):
            raise ValueError(f'gives "{name}" twice, or as well as its column')
        found[name] = _value(value, row)
    return found


def _value(text: str, row: Row) -> Term:
    with suppress(ValueError):
        return parse_number(row.table.numbers.plain(text))
    with suppress(ValueError):
        return date.fromisoformat(text)
    if not any(map(str.isalpha, text)):
        raise ValueError(f'"{text}" is neither a number nor a date such as 2027-03-15')
    return text


SCRIPT_TYPES = {ScriptTrade.type: TradeType(_script, ("script", "parameters", *_COLUMNS))}
