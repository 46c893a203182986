from benchmarks import default_lists
from benchmarks.clearing_house import RUN_FILE
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs


def test_sorting_and_listing_give_the_plain_versions_numbers(monkeypatch):
    """The comparison raises where they do not."""
    monkeypatch.setattr(default_lists, "_REPEATS", 1)
    rows = default_lists.compare_with_plain(read_inputs(read_settings(RUN_FILE, ()).sources))
    assert [row[0] for row in rows] == ["listing survivors"] * 2 + ["sorting defaults"] * 2
