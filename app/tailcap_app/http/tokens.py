"""Bearer tokens that the bank's identity provider has signed. PyJWT checks them."""

import asyncio
import logging
import math
import ssl
import time
from typing import Any
from urllib.parse import urlsplit

import httpx
import jwt

from tailcap_app.problems import Refusal, unauthorised
from tailcap_app.settings import Settings, is_loopback, is_safe_from_eavesdroppers
from tailcap_app.store import workspaces
from tailcap_app.store.keys import Identity, Role

# None with a shared secret, for which a published key could be made to stand.
_ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")
_CLOCK_SKEW_SECONDS = 5
_FETCH_SECONDS = 5
_FRESH_SECONDS = 300  # a key that the issuer withdraws is trusted for about this long
_USABLE_SECONDS = 3600  # and for this long while the issuer is down
_PAUSE_SECONDS = 1  # between fetches, so that tokens with made-up key ids cannot flood the issuer
_LONGEST_NAME = 255

log = logging.getLogger("tailcap.tokens")


class _SigningKeys:
    """The issuer's public keys. PyJWT's own client blocks a thread, and fails whenever the issuer does."""

    def __init__(self, issuer: str) -> None:
        self._issuer = issuer
        self._keys: list[dict[str, Any]] = []
        self._tried_at = self._fetched_at = -math.inf
        self._refreshing: asyncio.Task[None] | None = None

    async def named(self, key_id: str | None) -> dict[str, Any] | None:
        age = time.monotonic() - self._fetched_at
        if age < _USABLE_SECONDS and (key := self._find(key_id)):
            if age > _FRESH_SECONDS:
                self._refresh()
            return key
        await asyncio.shield(self._refresh())
        if self._fetched_at < self._tried_at:
            detail = "The identity provider's keys cannot be fetched, so this token cannot be checked."
            raise Refusal(503, detail, "issuer-down", {"Retry-After": "2"})
        return self._find(key_id)

    def _find(self, key_id: str | None) -> dict[str, Any] | None:
        """A token need not name its key if the issuer has only one."""
        found = [key for key in self._keys if key_id in (None, key.get("kid"))]
        return found[0] if len(found) == 1 else None

    def _refresh(self) -> asyncio.Task[None]:
        if self._refreshing is None or self._refreshing.done():
            self._refreshing = asyncio.create_task(self._replace_keys())
        return self._refreshing

    async def _replace_keys(self) -> None:
        await asyncio.sleep(max(self._tried_at + _PAUSE_SECONDS - time.monotonic(), 0))
        self._tried_at = time.monotonic()
        try:
            async with asyncio.timeout(_FETCH_SECONDS):
                self._keys = await self._fetch()
            self._fetched_at = time.monotonic()
        except (
            httpx.HTTPError,
            httpx.InvalidURL,
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
        ) as error:
            log.warning("The keys of %s cannot be fetched: %r", self._issuer, error)

    async def _fetch(self) -> list[dict[str, Any]]:
        trusted = await asyncio.to_thread(ssl.create_default_context)  # the system's, which has the bank's own CA
        may_use_proxy = not is_loopback(urlsplit(self._issuer).hostname or "")
        async with httpx.AsyncClient(verify=trusted, trust_env=may_use_proxy) as client:
            answer = await client.get(f"{self._issuer.rstrip('/')}/.well-known/openid-configuration")
            about = answer.raise_for_status().json()
            if about["issuer"] != self._issuer:
                raise ValueError(f"it calls itself {about['issuer']}, which TAILCAP_OIDC_ISSUER must match exactly")
            if not is_safe_from_eavesdroppers(about["jwks_uri"]):
                raise ValueError("its jwks_uri is not https")
            published = (await client.get(about["jwks_uri"])).raise_for_status().json()
        return [key for key in published["keys"] if key.get("use", "sig") == "sig"]


class Tokens:
    def __init__(self, issuer: str, settings: Settings) -> None:
        self._issuer, self._settings, self._keys = issuer, settings, _SigningKeys(issuer)

    async def holder(self, token: str) -> Identity:
        try:
            claims = await self._claims(token)
        except jwt.PyJWTError as error:
            raise unauthorised(f"This token is not valid: {error}.") from None
        return Identity(self._name(claims), self._role(claims), self._workspace(claims))

    async def _claims(self, token: str) -> dict[str, Any]:
        header = jwt.get_unverified_header(token)
        if (algorithm := header.get("alg")) not in _ALGORITHMS:
            raise jwt.InvalidAlgorithmError("it is not signed with a public key")
        key = await self._keys.named(header.get("kid"))
        if key is None or key.get("alg", algorithm) != algorithm:
            raise jwt.InvalidKeyError("the issuer has no such key")
        return jwt.decode(
            token,
            jwt.PyJWK(key, algorithm),
            algorithms=_ALGORITHMS,
            issuer=self._issuer,
            audience=self._settings.oidc_audience,
            leeway=_CLOCK_SKEW_SECONDS,
            options={"require": ["exp", "iss", "aud"]},
        )

    def _name(self, claims: dict[str, Any]) -> str:
        claim = self._settings.oidc_name_claim
        name = _claim(claims, claim)
        if not (isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise Refusal(403, f"This token's claim {claim!r} does not name its holder.")
        return f"oidc:{name}"  # no key's name has a colon

    def _role(self, claims: dict[str, Any]) -> Role:
        settings = self._settings
        held = _claim(claims, settings.oidc_role_claim)
        if isinstance(held, str):
            held = [held, *held.split()]  # `scope` has blanks between its values
        for role, word in ((Role.WRITER, settings.oidc_writer_role), (Role.READER, settings.oidc_reader_role)):
            if isinstance(held, list) and word in held:
                return role
        wanted = f"{settings.oidc_writer_role!r} nor {settings.oidc_reader_role!r}"
        raise Refusal(403, f"This token's claim {settings.oidc_role_claim!r} has neither {wanted}.")

    def _workspace(self, claims: dict[str, Any]) -> str:
        """Where the operator has named the claim, its lack is a mistake that must not open `default` to all."""
        required = self._settings.oidc_workspace_claim
        name = _claim(claims, claim := required or "workspace")
        if name is None and not required:
            return workspaces.DEFAULT
        if isinstance(name, list) and len(name) == 1:
            [name] = name
        if not (isinstance(name, str) and workspaces.NAME.fullmatch(name)):
            raise Refusal(403, f"This token's claim {claim!r} does not name one workspace.")
        return name


def _claim(claims: Any, name: str) -> Any:
    """Dots lead into objects, as in `realm_access.roles`, unless a claim has that very name, as a URL may."""
    if not isinstance(claims, dict):
        return None
    first, dot, rest = name.partition(".")
    return claims.get(name) if name in claims or not dot else _claim(claims.get(first), rest)
