// An OpenID provider that is not ours, with its own sample pages: any name and password will do.
import Provider from "oidc-provider";

const [issuer, hub, secret] = process.argv.slice(2);
const at = (end) => `${hub}/oidc/homes/campus/${end}`;

const provider = new Provider(issuer, {
  clients: [{
    client_id: "hub",
    client_secret: secret,
    redirect_uris: [at("callback")],
    post_logout_redirect_uris: [at("logged-out")],
    backchannel_logout_uri: at("logout"),
    backchannel_logout_session_required: true,
  }],
  pkce: { required: () => true },
  features: { backchannelLogout: { enabled: true } },
  // Its own fetch refuses loopback.
  fetch: (address, options) => fetch(address, { ...options, dispatcher: undefined }),
  claims: { email: ["email", "email_verified"], profile: ["name", "eduperson_scoped_affiliation"] },
  findAccount: (_, id) => ({
    accountId: id,
    claims: () => ({ sub: id, name: "Émilie Guest", email: `${id}@mail.example`, email_verified: true, eduperson_scoped_affiliation: ["faculty@campus.example"] }),
  }),
});
provider.on("backchannel.error", (_, error) => console.error(error));
const { hostname, port } = new URL(issuer);
provider.listen(port, hostname);
