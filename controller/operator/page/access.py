"""Who may see the page and who may command: the token, host names, other sites, and rates."""

import hmac
import json
import logging
import os
import re
import secrets
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from controller.errors import InputError
from controller.language import phrase
from controller.runtime.token_bucket import TokenBucket
from controller.secrets import Secret, conceal
from controller.site.schema import Site
from controller.textfile import printable

log = logging.getLogger(__name__)

TOKEN_FILE = "token"
OPERATOR_TOKENS_FILE = "operator-tokens.json"
MIN_TOKEN_LENGTH = 8
WRONG_TOKENS = 10
WRONG_TOKEN_REFILL_S = 10.0
_EASILY_TYPED = "abcdefghjkmnpqrstuvwxyz23456789"
_MADE_HERE = re.compile("-".join([f"[{_EASILY_TYPED}]{{4}}"] * 4))
_CLIENTS_KEPT = 256


class Refusal(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


def named_token(secret: Secret, folder: Path) -> str:
    token = secret.reveal(folder, "operator.page.token")
    if len(token) < MIN_TOKEN_LENGTH or not token.isascii():
        raise InputError(
            f"operator.page.token: use at least {MIN_TOKEN_LENGTH} Latin letters, digits or signs."
        )
    return token


def _new_token() -> str:
    token = "-".join("".join(secrets.choice(_EASILY_TYPED) for _ in range(4)) for _ in range(4))
    conceal(token)
    return token


def _write_privately(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def operator_tokens(site: Site, state_dir: Path) -> dict[str, str]:
    """A token for each named operator. A new name gets one, and a name taken out loses its own. Blocks."""
    path, names = state_dir / OPERATOR_TOKENS_FILE, site.operator.page.operators
    try:
        saved = json.loads(path.read_bytes() if path.exists() else '{"version": 1, "tokens": {}}')
        known = dict(saved["tokens"])
        if saved["version"] != 1 or not all(map(_MADE_HERE.fullmatch, known.values())):
            raise ValueError
        tokens = {name: known.get(name) or _new_token() for name in names}
        if tokens != known:
            _write_privately(path, json.dumps({"version": 1, "tokens": tokens}, ensure_ascii=False, indent=2))
    except OSError as error:
        raise InputError(f"{path}: cannot be used ({error.strerror}). Check the card.") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path}: it is damaged. Delete it and restart, to make new tokens.") from None
    for token in tokens.values():
        conceal(token)
    return tokens


def obtain_token(site: Site, state_dir: Path) -> str:
    """The site file's, or else the state directory's, which is made if need be. Blocks."""
    if site.operator.page.token:
        return named_token(site.operator.page.token, site.folder)
    path = state_dir / TOKEN_FILE
    if path.exists() and path.stat().st_size:
        return named_token(Secret(file=TOKEN_FILE), state_dir)
    token = _new_token()
    try:
        _write_privately(path, f"{token}\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Set operator.page.token.") from None
    log.info("The page's commands need the token in %s.", path)
    return token


def check_host(host: str, names: Iterable[str]) -> None:
    """A stranger's name that points here would let that stranger's pages read this one (DNS rebinding)."""
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
    except ValueError:
        name = ""
    with suppress(ValueError):
        ip_address(name)
        return
    if name not in names:
        cure = "Open it by its IP address, or add the name to operator.page.names."
        raise Refusal(421, f'This page does not have the name "{printable(name)}". {cure}')


def check_same_site(headers: Mapping[str, str]) -> None:
    origin, host = headers.get("Origin"), headers.get("Host", "").lower()
    foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    if foreign or headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        raise Refusal(403, "Commands are not taken from other web sites. Use the page itself.")


class ClientRateLimits:
    """An allowance for each address, so that one client cannot use up another's."""

    def __init__(self, burst: float, refill_s: float) -> None:
        self._limits = (burst, refill_s)
        self._rate_limits: OrderedDict[str, TokenBucket] = OrderedDict()

    def of(self, client: str) -> TokenBucket:
        if client not in self._rate_limits:
            self._rate_limits[client] = TokenBucket(*self._limits)
            if len(self._rate_limits) > _CLIENTS_KEPT:
                self._rate_limits.popitem(last=False)
        self._rate_limits.move_to_end(client)
        return self._rate_limits[client]


def _is_typed_as(token: str, given: str) -> bool:
    """A token made here is copied from paper, and its secret is in neither its case nor its dashes."""
    pair = [text.strip().encode(errors="replace") for text in (token, given)]
    if _MADE_HERE.fullmatch(token):
        pair = [raw.lower().translate(None, b"- ") for raw in pair]
    return hmac.compare_digest(*pair)


class TokenCheck:
    def __init__(self, token: str, operators: Mapping[str, str] | None = None) -> None:
        self._tokens = {"": token, **(operators or {})}
        self._guesses = ClientRateLimits(WRONG_TOKENS, WRONG_TOKEN_REFILL_S)

    def __call__(self, authorization: str, client: str, now_s: float) -> str:
        """Whose token it is: an operator's name, or "" for the site's own. Raises Refusal."""
        scheme, _, given = authorization.partition(" ")
        if scheme.lower() != "bearer" or not given.strip():
            raise Refusal(401, 'A command needs the token. Send it as "Authorization: Bearer TOKEN".')
        guesses = self._guesses.of(client)
        # Tried on a copy, since only wrong ones count. Once they are used up, a right guess must not show.
        if not copy(guesses).take(now_s):
            raise Refusal(429, phrase(f"Too many wrong tokens. Wait {WRONG_TOKEN_REFILL_S:g} s."))
        owners = [name for name, token in self._tokens.items() if _is_typed_as(token, given)]
        if not owners:
            guesses.take(now_s)
            raise Refusal(401, phrase("The token is wrong. Ask the installer for it."))
        return owners[0]
