//! Warns when a command's settings name another account than the running proxy acts as.

use crate::admin::report::Status;
use crate::config::{self, Layers};
use crate::nadeo::Audience;

/// The settings that name an account, and the secret of each.
const LOGINS: [(&str, &str); 2] = [
    ("login", "password"),
    ("oauth_client_id", "oauth_client_secret"),
];

/// `status` is the running proxy's.
pub(super) fn warn(status: &Status, layers: &Layers) {
    // A demo and a flag each have a warning of their own.
    if status.demo {
        return;
    }
    for name in other_accounts(status, layers).unwrap_or_default() {
        if !layers.flags().any(|flag| flag == name) {
            tracing::warn!(
                "`{name}` ({}) has no effect here: the running proxy has other credentials, and requests go out as its account. To use yours, give this command another `listen`",
                layers.get(name).source()
            );
        }
    }
}

/// The settings whose account is not the running proxy's. `None` if they cannot be read.
fn other_accounts(status: &Status, layers: &Layers) -> Option<Vec<&'static str>> {
    // A name is enough to tell, so its secret need not be set or readable.
    let mut named = layers.clone();
    for (name, secret) in LOGINS {
        named.set(secret, if layers.get(name).is_set() { "-" } else { "" });
    }
    let credentials = config::credentials(&named).ok()?;
    let urls = config::urls(layers).ok()?;

    let mut names = Vec::new();
    for audience in Audience::ALL {
        let own = credentials.identity(audience, &urls);
        // A named client is not told, and an earlier release does not say.
        let token = status.token(audience);
        let running = token.and_then(|token| token.credentials_id.as_deref());
        if own.is_empty() || running.is_none_or(|running| running == &*own) {
            continue;
        }
        names.push(match audience {
            Audience::OAuth => "oauth_client_id",
            _ if credentials.account.is_some() => "login",
            _ => "token",
        });
    }
    names.dedup();
    Some(names)
}
