"""Regenerate every measured figure of the manual, as one Markdown page.

    python -m benchmarks --ore-python PATH > figures.md

Each benchmark runs in a process of its own, one after another. All of them take hours, and need two idle cores.
"""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
_WITH_ORE = ("main_job", "early_exercise", "simm")


def names() -> list[str]:
    """Return the modules that print figures."""
    commands = [path.stem for path in sorted(FOLDER.glob("*.py")) if "\ndef main(" in path.read_text(encoding="utf-8")]
    return [name for name in commands if name not in ("__main__", "make_book")]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ore-python", metavar="PATH", help="the Python that has ORE; without it ORE is left out")
    parser.add_argument("--only", nargs="+", choices=names(), metavar="NAME", help=", ".join(names()))
    args, failed = parser.parse_args(argv), []
    for name in args.only or names():
        peer = ["--ore-python", args.ore_python] if args.ore_python and name in _WITH_ORE else []
        print(f"\n## python -m benchmarks.{name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *peer], cwd=FOLDER.parent).returncode:
            failed.append(name)
    if failed:
        print(f"These failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
