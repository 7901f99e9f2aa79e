"""Apprise's own process: one message as JSON on standard input, and why it failed on standard output.

It never repeats Apprise's words, which may quote the key in an address.
"""

import json
import logging
import os
import re
import sys
from contextlib import suppress
from io import StringIO

_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}


def deliver(url: str, title: str, body: str, severity: str) -> str:  # English only
    """Why it failed, or "" if the service took it."""
    import apprise

    logging.getLogger("apprise").addHandler(logging.StreamHandler(complaints := StringIO()))
    # With no pictures, a phone fetches nothing but the text.
    asset = apprise.AppriseAsset(app_id="Mebrat", app_desc="Mebrat", image_url_mask="", image_url_logo="")
    sender = apprise.Apprise(asset=asset)
    if not sender.add(url) or len(sender) != 1:
        return "its url is not one Apprise address. Write one, as Apprise's manual gives it"
    # Said to be plain text, it is escaped for a service that reads HTML or Markdown.
    if sender.notify(title=title, body=body, notify_type=_TYPES[severity], body_format="text"):
        return ""
    if status := re.search(r"error=(\d{3})\b", complaints.getvalue()):
        return f"the service answers with HTTP {status[1]}. Check the url, its key and the account"
    if re.search("connection|timed out", complaints.getvalue(), re.IGNORECASE):
        return "the service does not answer, or refuses the login. Check the uplink and the url"
    return "the service refuses it. Check the url, its key and the account"


def main() -> None:
    with suppress(OSError):
        os.nice(10)
    print(deliver(**json.load(sys.stdin)))


if __name__ == "__main__":
    main()
