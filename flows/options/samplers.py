"""The study of the samplers."""

from flows.options import Commands, command

PLACE = 35


def add(commands: Commands) -> None:
    study = command(commands, "samplers", ("samplers", "samplers"), "measure the paths that each sampler needs")
    study.add_argument("--out", metavar="DIR", required=True, help="the folder for the table and the charts")
    study.add_argument("--trials", metavar="N", type=int, default=32, help="behind each error (default: 32)")
    study.add_argument("--seed", metavar="N", type=int, default=1, help="of the random numbers (default: 1)")
    study.add_argument("--json", action="store_true", help="print one JSON object on standard output, and no more")
