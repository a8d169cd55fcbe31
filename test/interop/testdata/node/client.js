// Runs openid-client's flows. It prints each address that a person must open, and reads where they ended up.
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import * as oidc from "openid-client";

const [hub, secret, initialAccessToken] = process.argv.slice(2);
const storage = "https://storage.example/";
const redirect_uri = "https://portal.example/cb";

const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
async function visit(address) {
  console.log(String(address));
  return (await lines.next()).value;
}

const options = { execute: [oidc.enableNonRepudiationChecks] };
const connect = (id, authentication) => oidc.discovery(new URL(hub), id, undefined, authentication, options);
const portal = await connect("portal", oidc.ClientSecretBasic(secret));
const agent = await connect("agent", oidc.ClientSecretPost(secret));
const store = await connect("store", oidc.ClientSecretBasic(secret));
const introspect = (tokens) => oidc.tokenIntrospection(store, tokens.access_token);

// Code.
const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedNonce: oidc.randomNonce(), expectedState: oidc.randomState(), maxAge: 300 };
const callback = await visit(oidc.buildAuthorizationUrl(portal, {
  redirect_uri, scope: "openid email offline_access read write", resource: storage, max_age: 300, nonce: checks.expectedNonce, state: checks.expectedState,
  code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: "S256",
}));
const first = await oidc.authorizationCodeGrant(portal, new URL(callback), checks);
const { sub } = first.claims();
assert.equal((await oidc.fetchUserInfo(portal, first.access_token, sub)).email, "zoe@mail.example");

// Refresh, and introspection.
const second = await oidc.refreshTokenGrant(portal, first.refresh_token, { resource: storage });
assert.equal(second.claims().sub, sub);
assert.notEqual(second.refresh_token, first.refresh_token);
const about = await introspect(second);
assert.deepEqual([about.active, about.sub, about.aud, about.client_id], [true, sub, storage, "portal"]);

// Exchange.
const exchange = (scope) => oidc.genericGrantRequest(agent, "urn:ietf:params:oauth:grant-type:token-exchange", {
  subject_token: second.access_token, subject_token_type: "urn:ietf:params:oauth:token-type:access_token", resource: storage, scope,
});
await assert.rejects(exchange("write"), { error: "invalid_scope" });
const delegated = await exchange("read");
const acting = await introspect(delegated);
assert.deepEqual([acting.sub, acting.act, acting.scope], [sub, { sub: "agent" }, "read"]);

// Revocation.
await oidc.tokenRevocation(portal, second.refresh_token);
assert.deepEqual(await introspect(delegated), { active: false });
await assert.rejects(oidc.refreshTokenGrant(portal, second.refresh_token), { error: "invalid_grant" });

// Registration, private_key_jwt and the device flow.
const keys = await crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, true, ["sign", "verify"]);
const registered = await oidc.dynamicClientRegistration(new URL(hub), {
  client_name: "Telescope", token_endpoint_auth_method: "private_key_jwt", jwks: { keys: [await crypto.subtle.exportKey("jwk", keys.publicKey)] },
  grant_types: ["urn:ietf:params:oauth:grant-type:device_code", "client_credentials"], response_types: [],
}, oidc.PrivateKeyJwt(keys.privateKey), { ...options, initialAccessToken });
const own = await oidc.clientCredentialsGrant(registered);
assert.equal((await oidc.tokenIntrospection(registered, own.access_token)).sub, registered.clientMetadata().client_id);
const device = await oidc.initiateDeviceAuthorization(registered, { scope: "openid profile" });
await visit(device.verification_uri_complete);
const approved = await oidc.pollDeviceAuthorizationGrant(registered, device);
assert.equal((await oidc.fetchUserInfo(registered, approved.access_token, sub)).name, "Zoë O'Brien");

console.log("done");
process.exit();
