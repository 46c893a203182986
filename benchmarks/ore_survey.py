"""Import every example of ORE's that simulates, and count those that import as they stand.

    python -m benchmarks.ore_survey PATH/Examples OUT --ore-python PYTHON

Each set-up's outcome is kept in OUT, so a later call takes up where one stopped. Delete a file to try it again.
"""

import json
import re
import shutil
import time
from argparse import ArgumentParser
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flows.check import value_today
from xvalib.errors import InputError
from xvalib.inputs.ore.importer import TOLERANCE, ImportRequest, import_setup
from xvalib.inputs.ore.parsers import parse_flag
from xvalib.inputs.text.xml_tree import read_xml

Outcome = dict[str, Any]

_COPIES = ("ORE-Python", "ORE-API")  # which repeat other examples, for notebooks and a server


def master_files(examples: Path) -> Iterator[Path]:
    """Yield the master files with an active `simulation` or `xva` analytic."""
    for path in sorted(examples.rglob("*.xml")):
        if path.relative_to(examples).parts[0] not in _COPIES and b"<ORE>" in path.read_bytes()[:4096]:
            analytics = read_xml(path, "ORE").items("Analytics", "Analytic")
            simulating = [each for each in analytics if each.attributes.get("type") in ("simulation", "xva")]
            if any(each.value("active", parse_flag, False) for each in simulating):
                yield path


def try_import(master: Path, folder: Path, python: str | None) -> Outcome:
    """Return what an import with `--leave-out-all` leaves out and how its values compare, or why it is refused."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        imported = import_setup(ImportRequest(master, folder, None, python, leave_out_all=True), value_today)
    except InputError as error:
        return {"refused": [str(problem) for problem in error.problems]}
    return {
        "left_out": [(each.kind, each.name, str(each.fault)) for each in imported.left_out],
        "matches": [match._asdict() for match in imported.matches],
        "notices": imported.notices,
    }


def print_summary(outcomes: dict[str, Outcome]) -> None:
    whole = [each for each in outcomes.values() if each.get("left_out") == []]
    refused = [each for each in outcomes.values() if "refused" in each]
    print(f"{len(outcomes)} set-ups: {len(whole)} import as they stand, and {len(refused)} are refused.\n")
    causes = Counter(cause for each in outcomes.values() for cause in _causes(each))
    print("| cause | set-ups |\n|---|---|", *(f"| {cause} | {n} |" for cause, n in causes.most_common()), sep="\n")
    by_type = defaultdict(set)  # many set-ups share a trade and a market
    for match in (match for each in outcomes.values() for match in each.get("matches", ())):
        by_type[match["type"]].add((match["id"], match["ore_npv"], abs(match["difference"])))
    print(f"\n| type | distinct trades | within {TOLERANCE:g} of notional | largest miss |\n|---|---|---|---|")
    for kind, trades in sorted(by_type.items()):
        misses = [miss for *_, miss in trades]
        print(f"| {kind} | {len(misses)} | {sum(miss <= TOLERANCE for miss in misses)} | {max(misses):.1e} |")


def _causes(outcome: Outcome) -> set[str]:
    listed = [name.rpartition("/")[2] if kind == "setting" else why for kind, name, why in outcome.get("left_out", ())]
    return {re.sub(r"^.*line \d+, ", "", text)[:110] for text in (*listed, *outcome.get("refused", ()))}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=Path, help="the Examples folder of ORE's source")
    parser.add_argument("out", type=Path, help="the folder for each set-up's outcome and run folder")
    parser.add_argument("--ore-python", help="a Python that has the ORE package, if this one has not")
    options, outcomes = parser.parse_args(), {}
    options.out.mkdir(parents=True, exist_ok=True)
    for master in master_files(options.examples):
        name, started = "-".join(master.relative_to(options.examples).with_suffix("").parts), time.perf_counter()
        if not (kept := options.out / f"{name}.json").exists():
            kept.write_text(json.dumps(try_import(master, options.out / name, options.ore_python), indent=1))
            print(f"{name}: {time.perf_counter() - started:.1f} s", flush=True)
        outcomes[name] = json.loads(kept.read_text())
    print_summary(outcomes)


if __name__ == "__main__":
    main()
