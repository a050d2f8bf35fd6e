import pytest
import yaml

from kalman_estimator.errors import InputError
from kalman_estimator.yaml_file import MAX_BYTES, parse_yaml, read_yaml


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("-.5E+2", -50.0),
        ("30", 30),
        ("true", True),
        ("~", None),
        *((text, text) for text in ("y", "n", "on", "no", "0012", "1:30", "2024-01-02", "1_000")),
    ],
)
def test_scalars_mean_what_was_typed(text, value):
    found = parse_yaml(f"key: {text}", "f")["key"]
    assert (found, type(found)) == (value, type(value))


def test_keys_are_text_and_merges_can_be_overridden():
    found = parse_yaml("1: &base {a: 1, b: 2}\ntrue: {<<: *base, b: 3}", "f")
    assert found == {"1": {"a": 1, "b": 2}, "true": {"a": 1, "b": 3}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "f.yaml"
    path.write_bytes("name: Süd\r\n".encode(encoding))
    assert read_yaml(path) == {"name": "Süd"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2: 'a' is given twice"),
        ("a:\n\tb: 1", "line 2: .* Use spaces, not tabs"),
        ("[a]: 1", "line 1: a key must be a name"),
        ("a: [1, 2\nb: 3", "line 2"),
        ("a: !!python/name:os.getcwd", "line 1: could not determine a constructor"),
        ("a: \0", "is not YAML"),
        ("a: !!bool maybe", "is not YAML"),
        ("a: !!timestamp soon", "is not YAML"),
        ("a: !!map [1]", "does not fit its !! tag"),
        ("a: &a [*a]", "Check its aliases"),
        ("[" * 600, "is not YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_is_named(text, message):
    with pytest.raises(InputError, match=f"^f.*{message}"):
        parse_yaml(text, "f")


def test_a_missing_or_huge_file_is_named(tmp_path):
    path = tmp_path / "f.yaml"
    with pytest.raises(InputError, match=r"Cannot read .*f\.yaml"):
        read_yaml(path)
    path.write_text("#" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="is over 1 MB"):
        read_yaml(path)


@pytest.mark.parametrize("width", [2, 9])
def test_nested_merges_are_refused_before_any_is_made(width, monkeypatch):
    monkeypatch.setattr(yaml.SafeLoader, "flatten_mapping", lambda *_: pytest.fail("merged"))
    levels = [f"a{n + 1}: &a{n + 1} {{<<: [{', '.join([f'*a{n}'] * width)}]}}" for n in range(14)]
    lines = ["a0: &a0 {b: 1, c: 2, d: 3, e: 4, f: 5}", *levels]
    with pytest.raises(InputError, match="Check its aliases"):
        parse_yaml("\n".join(lines), "f")


def test_a_key_that_overrides_a_merge_is_no_repeat_wherever_its_anchor_is():
    found = parse_yaml("a: {b: &b {<<: {x: 1}, x: 2}}\nc: {<<: *b}", "f")
    assert found == {"a": {"b": {"x": 2}}, "c": {"x": 2}}


@pytest.mark.parametrize(
    ("text", "contents"),
    [
        ("a: 1\nb: 2\na: 1e-3", {"a": 0.001, "b": 2}),
        ("a: [1]\na: [2]", {"a": [2]}),
        ("n: {p: {a: 1, b: 2}}\nn: {p: {a: 3}}\nn:", {"n": {"p": {"a": 3, "b": 2}}}),
        ("m: &m {a: 1}\nn: *m\nn: {b: 2}", {"m": {"a": 1}, "n": {"a": 1, "b": 2}}),
    ],
)
def test_on_request_the_last_of_a_key_wins_and_sections_are_joined(text, contents):
    assert parse_yaml(text, "f", last_wins=True) == contents
