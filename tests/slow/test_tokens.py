"""Signing on with tokens of an identity provider."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest

from tailcap_app.http import tokens
from tailcap_app.problems import Refusal
from tailcap_app.settings import Settings
from tests.support.answers import refused
from tests.support.neighbours import Issuer

MODEL = {"model": {}}


@pytest.fixture(scope="module")
def service(new_service, issuer):
    with new_service(workers=0, log_level="debug", **issuer.settings()) as started:
        yield started


def listing(service, token):
    return service.client.get("/v1/models", headers={"Authorization": f"Bearer {token}"})


def test_an_issuer_alone_locks_the_service(service):
    refused(service.client.get("/v1/jobs"), 401)
    assert "WARNING" not in service.output() and "no-key" not in service.client.get("/").text


def test_claims_give_the_name_the_role_and_the_workspace(service, issuer):
    writer = issuer.header(workspace="retail")
    model = service.client.post("/v1/models", json=MODEL, headers=writer).json()
    assert model["created_by"] == "oidc:ada"
    reader, path = issuer.header(sub="bo", roles=["staff", "reader"], workspace=["retail"]), f"/v1/models/{model['id']}"
    for colleague in (reader, service.new_key("nightly", "--workspace", "retail")):
        assert service.client.get(path, headers=colleague).json() == model
    refused(service.client.post("/v1/models", json=MODEL, headers=reader), 403)
    refused(service.client.get(path, headers=issuer.header()), 404)
    assert writer["Authorization"].rpartition(".")[2] not in service.log_text()


def test_one_callers_idempotency_key_is_its_own_in_each_workspace(service, issuer):
    def made(workspace):
        headers = issuer.header(workspace=workspace) | {"Idempotency-Key": "1"}
        return service.client.post("/v1/models", json=MODEL, headers=headers).json()["id"]

    assert made("one") == made("one") != made("two")


@pytest.mark.parametrize(
    ("claims", "status", "words"),
    [
        ({"exp": time.time() - 60}, 401, "expired"),
        ({"exp": None}, 401, "exp"),
        ({"nbf": time.time() + 86400}, 401, "not yet valid"),
        ({"aud": "api://payroll"}, 401, "udience"),
        ({"aud": None}, 401, "aud"),
        ({"iss": "https://other.example"}, 401, "issuer"),
        ({"sub": None}, 403, "'sub'"),
        ({"sub": "a\0b"}, 403, "'sub'"),
        ({"roles": None}, 403, "'roles'"),
        ({"roles": "ghostwriter"}, 403, "'roles'"),
        ({"workspace": ["retail", "corporate"]}, 403, "one workspace"),
        ({"workspace": "*"}, 403, "one workspace"),
        ({"workspace": ""}, 403, "one workspace"),
    ],
)
def test_a_token_with_a_wrong_claim_is_told_which(service, issuer, claims, status, words):
    assert words in refused(listing(service, issuer.token(**claims)), status)["detail"]


def test_only_the_issuers_own_signature_counts(service, issuer):
    named = {"kid": next(iter(issuer.keys))}
    stranger = Issuer()
    stranger.add_key("ES256")
    head, _, signature = issuer.token(roles=["reader"]).split(".")
    for token in (
        *(jwt.encode(issuer.claims(), *key, headers=named) for key in stranger.keys.values()),
        jwt.encode(issuer.claims(), "a secret that is long enough to be used", "HS256", headers=named),
        jwt.encode(issuer.claims(), None, "none", headers=named),
        f"{head}.{issuer.token().split('.')[1]}.{signature}",
        "not.a.token",
        ".",
    ):
        refused(listing(service, token), 401)


def test_a_new_key_works_at_once_and_the_one_that_it_replaces_stops(service, issuer):
    old = issuer.token()
    assert listing(service, old).status_code == 200
    issuer.keys.clear()
    issuer.add_key("ES256")
    assert listing(service, issuer.token()).status_code == 200

    fetches = issuer.fetches
    with ThreadPoolExecutor(10) as pool:
        assert {answer.status_code for answer in pool.map(lambda _: listing(service, old), range(10))} == {401}
    assert issuer.fetches - fetches <= 2


def test_known_keys_outlast_an_outage_of_the_issuer(service, issuer, monkeypatch):
    known = issuer.token()
    assert listing(service, known).status_code == 200
    monkeypatch.setattr(issuer, "down", True)
    issuer.add_key()
    assert refused(listing(service, issuer.token()), 503)["type"] == "urn:tailcap:issuer-down"
    assert listing(service, known).status_code == 200
    assert "cannot be fetched" in service.log_text()
    issuer.down = False
    assert listing(service, issuer.token()).status_code == 200


def test_a_withdrawn_key_stops_working_even_if_no_new_one_is_seen(monkeypatch):
    monkeypatch.setattr(tokens, "_FRESH_SECONDS", 0)

    async def use_until_refused(issuer):
        checker, token = tokens.Tokens(issuer.url, Settings(**issuer.settings())), issuer.token()
        await checker.holder(token)
        issuer.keys.clear()
        with pytest.raises(Refusal, match="no such key"):
            for _ in range(200):
                await checker.holder(token)
                await asyncio.sleep(0.05)

    with Issuer() as issuer:
        asyncio.run(use_until_refused(issuer))


def test_settings_name_the_claims(issuer):
    settings = Settings(
        **issuer.settings(),
        oidc_name_claim="email",
        oidc_role_claim="realm_access.roles",
        oidc_writer_role="Risk Analysts",
        oidc_workspace_claim="https://bank.example/unit",
    )
    claims = {"email": "ada@bank.example", "realm_access": {"roles": ["Risk Analysts"]}}

    def holder(**more):
        return asyncio.run(tokens.Tokens(issuer.url, settings).holder(issuer.token(**claims, **more)))

    assert holder(**{"https://bank.example/unit": "retail"}) == ("oidc:ada@bank.example", "writer", "retail")
    with pytest.raises(Refusal, match="one workspace"):
        holder()
