import tomllib

import pytest

from xvalib.examples import catalogue, copy_example, folder


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def test_the_catalogue_lists_every_run_folder():
    assert set(catalogue()) == {path.parent.name for path in folder("bank").parent.glob("*/run.toml")}


@pytest.mark.parametrize("name", catalogue())
def test_a_copy_holds_the_run_file_and_exactly_its_tables(name, tmp_path):
    target = tmp_path / "new" / name
    copy_example(name, target)
    run_file = (target / "run.toml").read_text()
    assert "invented" in run_file
    of_the_day = {"csa.csv", "enquiry.csv", "scenarios.csv", "spots_friday.csv"} if name == "desk" else set()
    inputs = tomllib.loads(run_file)["inputs"]
    assert set(contents(target)) == {"run.toml", *inputs.pop("scripts", []), *inputs.values(), *of_the_day}
    assert contents(target) == contents(folder(name))


def test_nothing_is_copied_if_one_file_is_in_the_way(tmp_path):
    (tmp_path / "trades.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"trades\.csv"):
        copy_example("swap", tmp_path)
    with pytest.raises(FileExistsError, match="is a file"):
        copy_example("swap", tmp_path / "trades.csv")
    assert contents(tmp_path) == {"trades.csv": b"mine"}


def test_an_unknown_name_gets_the_list():
    with pytest.raises(KeyError, match="bank, swap, full_tree"):
        folder("bnak")
