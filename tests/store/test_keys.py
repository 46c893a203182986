import os
import subprocess
import sys
from datetime import date

import numpy as np
import pytest
import xxhash

from xvalib.settings import Bank, LayerSettings
from xvalib.store import keys
from xvalib.store.keys import file_digest, fingerprint, source_digest

MATRIX = np.arange(6.0).reshape(2, 3)


def test_different_meanings_have_different_fingerprints():
    values = [
        *(None, "None", "", True, False, 0, 1, "1", b"1", 0.1, np.nextafter(0.1, 1), 2**53, 2**53 + 1),
        *(np.inf, -np.inf, np.nan, date(2026, 1, 15), "2026-01-15"),
        *((), ((),), {}, frozenset(), ("ab", "c"), ("a", "bc"), ("c", "ab"), ((1,), 2), ((1, 2),)),
        *({"a": 1, "b": 2}, {"a": 2, "b": 1}, {1: "a"}, {"a": 1}),
        *(MATRIX, MATRIX.T, MATRIX.reshape(3, 2), MATRIX + 1e-15, np.zeros(2), np.zeros(2, int), np.zeros((0, 2))),
        *(Bank(), Bank(hurdle_rate=0.1), Bank(funding_spread=0.1), LayerSettings("nested"), ("nested", *[None] * 3)),
    ]
    assert len({fingerprint(value) for value in values}) == len(values)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
        (Bank(hurdle_rate=0), Bank(hurdle_rate=0.0)),
        ((np.int64(3), np.float64(0.5), np.True_), (3, 0.5, True)),
        (np.asfortranarray(MATRIX), MATRIX),
        (MATRIX[0, ::2], np.array([0.0, 2.0])),
    ],
)
def test_the_form_of_a_value_does_not_matter(one, other):
    assert fingerprint(one) == fingerprint(other)


def test_another_process_agrees():
    code = "from xvalib.store.keys import fingerprint; print(fingerprint({'a', 'b', 'c', 'd'}, {'x': 0.5}))"
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    printed = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert printed.stdout.strip() == fingerprint({"a", "b", "c", "d"}, {"x": 0.5})


@pytest.mark.parametrize("value", [object(), np.array([None]), Bank])
def test_a_value_without_a_known_meaning_is_refused(value):
    with pytest.raises(TypeError):
        fingerprint(value)


def test_a_file_digest_covers_every_block(tmp_path):
    content = np.random.default_rng(0).bytes(2_500_001)
    (tmp_path / "cube").write_bytes(content)
    assert file_digest(tmp_path / "cube") == xxhash.xxh3_128_hexdigest(content)


def test_a_source_digest_follows_the_source_and_nothing_else(tmp_path, monkeypatch):
    def digest_after_writing(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        keys._part_digest.cache_clear()
        return source_digest("layer")

    monkeypatch.setattr(keys, "_INSTALL_ROOT", tmp_path)
    first = digest_after_writing("layer/deep/formula.py", "x = 1")
    assert digest_after_writing("layer/__pycache__/formula.pyc", "compiled") == first
    assert digest_after_writing("other.py", "y = 1") == first
    assert digest_after_writing("layer/deep/formula.py", "x = 2") != first


def test_a_misspelt_source_is_an_error():
    assert source_digest("xvalib/store") != source_digest("xvalib/store", "tasks/tree.py")
    with pytest.raises(FileNotFoundError):
        source_digest("xvalib/stor")
