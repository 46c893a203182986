"""The estimate of a run's work."""

from dataclasses import replace

from xvalib.examples import folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.layers.engine.work import plan_work
from xvalib.products.book import Contract


def test_a_contract_of_an_unknown_class_adds_work_and_an_option_adds_more():
    class Option(Contract):
        def last_day(self, extinguish=True):
            return 365

    class Linear(Option):
        is_option = False

    settings = read_settings(folder("swap") / "run.toml")
    inputs = read_inputs(settings.sources)
    books = (replace(inputs.book, contracts=each) for each in ((), (Linear(0, "EUR"),), (Option(0, "EUR"),)))
    plain, linear, option = (plan_work(settings, replace(inputs, book=book)).total for book in books)
    assert plain < linear < option
