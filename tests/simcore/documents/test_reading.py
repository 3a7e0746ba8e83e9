"""Any bytes give plain data or a `SettingError`."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simcore import documents
from simcore.errors import SettingError

plain_data = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(["1e3", "no", "a: b", "010", "null", "µs", ""]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b c", "x.y"]), inner)
    ),
    max_leaves=10,
)


@settings(max_examples=1000)
@given(
    st.binary() | st.lists(st.sampled_from([*"a1:-,[]{}&*!|>?#'\"\n\t ", "<<", "---"])).map("".join)
)
def test_any_bytes_are_plain_data_or_a_clear_error(data):
    with suppress(SettingError):
        assert json.dumps(documents.parse(data))


@given(plain_data)
def test_what_is_dumped_reads_back_the_same(data):
    assert documents.parse(documents.dump({"key": data})) == {"key": data}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\na: 2", "given twice"),
        ('{"a": 1, "a": 2}', "given twice"),
        ("a:\n\tb: 1", "tab"),
        ("a: {b: 0,5}", "point"),
        ("a: [0,5, 1,5]", "ambiguous"),
        ("a: [1", "broken YAML"),
        ('{\n// why\n"a": 1, "b": 2}', "line 2 has a comment"),
        ("a: !!python/object:os.system x", "tags"),
        ("[" * 100 + "]" * 100, "max_depth"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25)),
            "max_aliased",
        ),
    ],
)
def test_what_is_ambiguous_or_outsized_is_refused_by_its_cause(text, words):
    with pytest.raises(SettingError, match=words):
        documents.parse(text)
