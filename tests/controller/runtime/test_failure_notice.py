import pytest

from controller.runtime.failure_notice import plain_cause


@pytest.mark.parametrize(
    ("raw", "plain"),
    [
        ("[Errno 111] Connect call failed ('127.0.0.1', 8086)", "nothing listens at that port"),
        ("[Errno -3] Temporary failure in name resolution", "its name cannot be looked up"),
        ("[Errno 101] Network is unreachable", "there is no network"),
        ("[Errno 32] Broken pipe", "broken pipe"),
        (
            "[SSL: WRONG_VERSION_NUMBER] wrong version number (_ssl.c:992)",
            "it does not speak TLS at that port",
        ),
        ("Not authorized", "Not authorized"),
    ],
)
def test_a_failed_connection_is_told_without_codes(raw, plain):
    assert plain_cause(raw) == plain
