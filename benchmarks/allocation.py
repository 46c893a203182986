"""What the trades' and groups' shares cost, against the whole tree without them.

    python -m benchmarks.allocation

Each is a whole command on one thread, in CPU time. The book is the benchmark's, with margin in every third netting set.
"""

from benchmarks.make_book import write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.runs import FEW_PATHS, WHOLE_TREE, run_cost, scratch_folder

WARM_UP = (*FEW_PATHS, "layers.ec.outer_paths=4", "layers.ec.today_paths=2000")
# Each case's key, and the store that it uses. Only the last finds anything there.
CASES = {
    "neither key: CVA by trade, and the rest by netting set": ("outputs.allocate=cva", "plain"),
    '`allocate = ["dva", "mva"]`': ("outputs.allocate=dva,mva", "sets"),
    '`allocate = ["dva", "mva", "fva"]`': ("outputs.allocate=dva,mva,fva", "funding"),
    '`group_by = ["type"]`, which adds KVA': ("outputs.group_by=type", "groups"),
    'then `group_by = ["currency"]`, on the same store': ("outputs.group_by=currency", "groups"),
}


def main() -> None:
    print(f"{hardware()}.\n\n| `[outputs]` | CPU s | over the first | peak MB |\n|---|---|---|---|")
    with scratch_folder() as scratch:
        run_file, plain = write_benchmark_book(scratch, margined=True), None
        run_cost(run_file, *WHOLE_TREE, "outputs.group_by=type", *WARM_UP)  # compiles the kernels
        for description, (key, store) in CASES.items():
            _, seconds, peak = run_cost(run_file, *WHOLE_TREE, key, home=scratch / store)
            plain = plain or seconds
            print(f"| {description} | {seconds:.1f} | {seconds / plain:.2f} | {peak / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    main()
