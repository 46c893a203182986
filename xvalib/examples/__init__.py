"""Run folders that ship in the package. All their trades, names and market data are invented."""

import shutil
from pathlib import Path

_DESCRIPTIONS = {
    "bank": "an invented bank: 1,000 trades, 20 counterparties, 3 currencies, 20 years, up to KVA",
    "swap": "exposure, CVA and DVA of two unsecured EURIBOR swaps",
    "full_tree": "every layer up to KVA on two equity forwards, one of them under variation and initial margin",
    "desk": "an invented desk's day: many conventions, agreements and market quotes, with limits and an enquiry",
    "quotes": "CVA and DVA from invented quotes: par rates, co-terminal swaptions, FX options and CDS spreads",
    "inflation": "zero-coupon and year-on-year inflation swaps, with seasonality, under Jarrow and Yildirim's model",
    "commodity": "oil and gas forwards, averaging swaps and options, with a volatility fitted to option quotes",
    "two_factor": "a curve trade and a Bermudan swaption under two rate factors, fitted to swaptions",
    "american_put": "an American put, and how default and funding costs move its value and its exercise boundary",
    "basket_put": "CVA of a Bermudan put on three equities, by Longstaff-Schwartz nested at every node",
    "exotics": "barriers, a digital, an Asian, a target redemption forward, and an autocall written in Python",
    "cube": "exposure, CVA, DVA and FVA from a small invented cube of trade values, for `xva aggregate`",
    "cds_book": "CVA and FVA of 100 CDS with common shocks and CIR intensities; the parameters are illustrative",
    "regulatory": "SA-CCR, BA-CVA and their KVA beside economic capital; margin by value at risk, SIMM and schedule",
    "smile": "FX and equity options away from the money, under a local volatility fitted to quotes by delta and strike",
    "ccp": "a toy clearing house with nine members: its default fund, Cover 2, their shares, and KVA",
}


def catalogue() -> dict[str, str]:
    """Return each example's name, with a one-line description."""
    return dict(_DESCRIPTIONS)


def folder(name: str) -> Path:
    """Return the installed folder that holds an example's `run.toml` and tables. KeyError for an unknown name."""
    if name not in _DESCRIPTIONS:
        raise KeyError(f'no example "{name}"; the examples are {", ".join(_DESCRIPTIONS)}')
    return Path(__file__).resolve().parent / name


def copy_example(name: str, target: Path) -> None:
    """Copy an example into `target`, made if need be. FileExistsError, with nothing copied, rather than overwrite."""
    sources = sorted(path for path in folder(name).iterdir() if path.is_file())
    taken = [path.name for path in sources if (target / path.name).exists() or (target / path.name).is_symlink()]
    if taken:
        raise FileExistsError(f"{target} already holds {', '.join(taken)}; choose another folder")
    if target.exists() and not target.is_dir():
        raise FileExistsError(f"{target} is a file; choose a folder")
    target.mkdir(parents=True, exist_ok=True)
    for path in sources:
        # Contents only: an installed package may be read-only, and the copy is there to be edited.
        shutil.copyfile(path, target / path.name)
