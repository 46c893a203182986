import re

import pytest

from tests.regulatory.simm.invented import INVENTED, invented
from xvalib.errors import Diagnostics
from xvalib.inputs.crif.calibration import read_calibration
from xvalib.regulatory.simm.calibration import SimmCalibration
from xvalib.store.records import load_record, save_record

TEXT = INVENTED.read_text()
PAIR = '<Correlation label1="1m" label2="2w">0.89<'


def read(tmp_path, text):
    (tmp_path / "simm.xml").write_text(text)
    diagnostics = Diagnostics()
    return read_calibration(tmp_path / "simm.xml", diagnostics), diagnostics


def test_the_store_keeps_it(tmp_path):
    save_record(tmp_path / "record.parquet", invented())
    assert load_record(tmp_path / "record.parquet", SimmCalibration) == invented()


def test_one_day_elements_are_skipped_and_unknown_ones_are_named(tmp_path):
    more = '<Delta mporDays="1"><Weight>1</Weight></Delta><Inflation mporDays="1">2</Inflation><Gamma>3</Gamma>'
    calibration, diagnostics = read(tmp_path, TEXT.replace("<RiskWeights>", f"<RiskWeights>{more}", 1))
    assert calibration == invented()
    assert diagnostics.notices == ("simm.xml: elements that the method does not use were not read: Gamma (line 10).",)


def test_an_entry_with_no_attribute_holds_where_no_other_does(tmp_path):
    text = re.sub(r'<Threshold bucket="[23]">\d+</Threshold>', "", TEXT, count=2)
    calibration, _ = read(tmp_path, text.replace("<Threshold ", "<Threshold>7</Threshold><Threshold ", 1))
    first, *_, last = invented().rates.delta_thresholds
    assert calibration.rates.delta_thresholds == (first, 7e6, 7e6, last)


@pytest.mark.parametrize(
    ("old", "new", "at", "cause"),
    [
        (PAIR, PAIR.replace("89", "98"), None, "is 0.98 between 1m and 2w, but 0.89 the other way on line"),
        (PAIR + "/Correlation>", "", "<IntraBucket>", 'has no entry for label1="1m" label2="2w"'),
        ('<Threshold bucket="2">', '<Threshold bucket="1">', None, "is already given on line"),
        ('<Threshold bucket="2">', '<Threshold bucket="22">', None, '"22" is not one of 1, 2, 3, 4'),
        ('<Threshold bucket="2">', '<Threshold bucket="2">-', None, "must be above 0"),
        ('<Threshold bucket="2">', '<Threshold bucket="2">1,', None, "is not a number"),
        ("<Outer>0.4", "<Outer>40", None, "must be a correlation"),
        ("<Outer>0.4</Outer>", "<Outr>0.4</Outr>", "<Correlations>", 'has no Outer. Is "Outr" a misspelling'),
        ('<Inflation mporDays="10"', '<Inflation mporDays="1"', "<RiskWeights>", 'no Inflation with mporDays="10"'),
        ('"3">Other', '"3">BRL', "<CurrencyLists>", 'has no "Other"'),
        ('"2">JPY', '"2">EUR', None, "EUR is already given"),
        (
            "</SIMMCalibration>",
            '</SIMMCalibration><SIMMCalibration id="b"/>',
            "<SIMMCalibrationData>",
            '"invented", "b"',
        ),
        ("</Outer>", "</outer>", None, "not well-formed"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, at, cause):
    calibration, diagnostics = read(tmp_path, TEXT.replace(old, new, 1))
    line = TEXT[: TEXT.index(at or old)].count("\n") + 1
    assert calibration is None
    assert [
        each for each in map(str, diagnostics.problems) if each.startswith(f"simm.xml, line {line}") and cause in each
    ]


def test_a_group_of_fx_weights_may_have_no_currency(tmp_path):
    volatile = (
        r'<Currency bucket="1">TRY</Currency>\s*<Currency bucket="1">ZAR</Currency>\s*(?=<Currency bucket="2">Other)'
    )
    calibration, _ = read(tmp_path, re.sub(volatile, "", TEXT))
    assert (invented().fx.groups.of("TRY"), calibration.fx.groups.of("TRY")) == ("1", "2")
    assert calibration.fx.delta_weights == invented().fx.delta_weights
