//! Rids a tool's environment of the real secrets.

use std::env;
use std::ffi::OsString;

use secrecy::ExposeSecret;
use tokio::process::Command;

use crate::config::{Key, Kind};
use crate::tokens::Credentials;

/// A tool may insist on having a value.
const PLACEHOLDER: &str = "held-by-nadeo-proxy";
/// A shorter secret could equal an innocent value by chance.
const MIN_SECRET: usize = 6;
/// These mean something else, even where they equal the login.
const SYSTEM_NAMES: [&str; 6] = [
    "USER",
    "LOGNAME",
    "USERNAME",
    "SUDO_USER",
    "HOSTNAME",
    "COMPUTERNAME",
];

pub(super) fn hide(command: &mut Command, credentials: &Credentials, client_key: Option<&str>) {
    let proxys_own: Vec<String> = Key::all()
        .filter(|key| {
            key.setting.kind == Kind::Secret
                || matches!(key.setting.name, "login" | "oauth_client_id")
        })
        .map(Key::variable)
        .collect();
    let tools_own: Vec<(OsString, OsString)> = env::vars_os()
        .filter(|(name, _)| !proxys_own.iter().any(|own| name == own.as_str()))
        .collect();
    let copies = |secret: &str| -> Vec<&OsString> {
        tools_own
            .iter()
            .filter(|(_, value)| {
                secret.trim().len() >= MIN_SECRET && trimmed(value) == secret.trim()
            })
            .map(|(name, _)| name)
            .collect()
    };

    let mut hidden: Vec<&OsString> = credentials
        .secrets()
        .chain(client_key)
        .flat_map(copies)
        .collect();
    // A tool that goes round the proxy must not send the real name with a wrong secret.
    for login in credentials.account.iter().chain(&credentials.oauth) {
        if copies(login.secret.expose_secret()).is_empty() {
            continue;
        }
        let names = tools_own.iter().filter(|(name, value)| {
            trimmed(value).eq_ignore_ascii_case(&login.name)
                && !SYSTEM_NAMES.iter().any(|system| name == system)
        });
        let names: Vec<&OsString> = names.map(|(name, _)| name).collect();
        if names.len() > 1 {
            tracing::warn!(
                "{names:?} each hold the account's login, so the tool gets a placeholder in each; to keep one, give the tool a made-up login and password"
            );
        }
        hidden.extend(names);
    }
    for name in hidden {
        command.env(name, PLACEHOLDER);
    }
    for name in proxys_own {
        command.env_remove(name);
    }
}

fn trimmed(value: &OsString) -> &str {
    value.to_str().unwrap_or_default().trim()
}
