import pytest
from pydantic import ValidationError

from controller.errors import InputError
from controller.secrets import Secret, redact


@pytest.mark.parametrize(
    "saved",
    [b"s3same-key", b"s3same-key\r\n", b"\xef\xbb\xbfs3same-key\n", "s3same-key\r\n".encode("utf-16")],
)
def test_a_file_gives_the_same_secret_however_it_was_saved(tmp_path, saved):
    (tmp_path / "token").write_bytes(saved)
    assert Secret(file="token").reveal(tmp_path) == "s3same-key"


def test_a_revealed_secret_is_masked_plain_and_in_a_url(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "p@ss word/9")
    assert Secret(env="TOKEN").reveal(tmp_path) == "p@ss word/9"
    assert redact("bad p@ss word/9 in /write?p=p%40ss%20word%2F9") == "bad [secret] in /write?p=[secret]"


@pytest.mark.parametrize(
    "given", ["hunter-two", {}, {"env": "A", "file": "hunter-two"}, {"env": "hunter-two"}]
)
def test_a_misplaced_secret_is_refused_without_being_repeated(given):
    with pytest.raises(ValidationError) as refusal:
        Secret.model_validate(given)
    assert "hunter-two" not in str(refusal.value)


@pytest.mark.parametrize(
    ("saved", "cure"),
    [
        (None, "Create it"),
        (b"\n", "Put the secret in it"),
        (b"one\ntwo", "Keep only the secret"),
        (b"x" * 9000, "over 8192 bytes"),
        (b"\xe9t\xe9", "Save it as UTF-8"),
    ],
)
def test_an_unusable_file_names_its_place_and_cure(tmp_path, saved, cure):
    if saved is not None:
        (tmp_path / "token").write_bytes(saved)
    with pytest.raises(InputError, match=rf"^telemetry\.influx\.token: .*{cure}"):
        Secret(file="token").reveal(tmp_path, "telemetry.influx.token")


def test_an_unset_variable_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("NO_TOKEN", raising=False)
    with pytest.raises(InputError, match="NO_TOKEN is empty or not set"):
        Secret(env="NO_TOKEN").reveal(tmp_path)
