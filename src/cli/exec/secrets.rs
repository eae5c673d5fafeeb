//! Replaces the real secrets in a tool's environment.

use std::env;
use std::ffi::OsString;
use std::process::Command;

use base64::prelude::*;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::ExposeSecret;

use crate::config::{Key, SettingKind};
use crate::tokens::{Credentials, Login};

/// A tool may insist on having a value.
const PLACEHOLDER: &str = "held-by-nadeo-proxy";
/// A shorter secret could equal an innocent value by chance.
const MIN_SECRET: usize = 6;
/// A secret of this length is no part of anything else by chance.
const MIN_SECRET_IN_A_WORD: usize = 12;
/// These mean something else, even where they hold the login or a weak password.
const SYSTEM_NAMES: [&str; 6] = [
    "USER",
    "LOGNAME",
    "USERNAME",
    "SUDO_USER",
    "HOSTNAME",
    "COMPUTERNAME",
];
/// What Python's `quote` escapes, and what JavaScript's `encodeURIComponent` does.
const URL_ESCAPES: [&AsciiSet; 2] = [
    RESERVED,
    &RESERVED
        .remove(b'!')
        .remove(b'*')
        .remove(b'\'')
        .remove(b'(')
        .remove(b')'),
];
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

pub(super) fn hide(command: &mut Command, credentials: &Credentials, client_key: Option<&str>) {
    let proxys_own: Vec<String> = Key::all()
        .filter(|key| {
            key.setting.kind == SettingKind::Secret
                || matches!(key.setting.name, "login" | "oauth_client_id")
        })
        .map(Key::variable)
        .collect();
    let mut tools_own: Vec<(OsString, String)> = env::vars_os()
        .filter(|(name, _)| !proxys_own.iter().any(|own| name == own.as_str()))
        .filter(|(name, _)| !SYSTEM_NAMES.iter().any(|system| name == system))
        .filter_map(|(name, value)| Some((name, value.into_string().ok()?)))
        .collect();

    for login in credentials.account.iter().chain(&credentials.oauth) {
        let secret = login.secret.expose_secret();
        if hide_secret(command, &mut tools_own, secret, Some(&login.name)) {
            hide_login(command, &tools_own, login);
        }
    }
    for secret in credentials.secrets().chain(client_key) {
        hide_secret(command, &mut tools_own, secret, None);
    }
    for name in proxys_own {
        command.env_remove(name);
    }
}

/// Gives whether any variable held it.
fn hide_secret(
    command: &mut Command,
    variables: &mut [(OsString, String)],
    secret: &str,
    login: Option<&str>,
) -> bool {
    let secret = secret.trim();
    if secret.len() < MIN_SECRET {
        return false;
    }
    let mut was_held = false;
    for (name, value) in variables {
        if let Some(masked) = mask(value, secret, login) {
            command.env(name, &masked);
            *value = masked;
            was_held = true;
        }
    }
    was_held
}

/// A tool that goes round the proxy must not send the real name with a wrong secret.
fn hide_login(command: &mut Command, variables: &[(OsString, String)], login: &Login) {
    let names: Vec<&OsString> = variables
        .iter()
        .filter(|(_, value)| value.trim().eq_ignore_ascii_case(&login.name))
        .map(|(name, _)| name)
        .collect();
    if names.len() > 1 {
        tracing::warn!(
            "{names:?} each hold the account's login, so the tool gets a placeholder in each; to keep one, give the tool a made-up login and password"
        );
    }
    for name in names {
        command.env(name, PLACEHOLDER);
    }
}

/// The value in the same form, which the tool can still parse. `None` if it does not hold the secret.
fn mask(value: &str, secret: &str, login: Option<&str>) -> Option<String> {
    let mask_plain = |text: &str| {
        let masked = replace(text, secret);
        (masked != text).then(|| login.map_or(masked.clone(), |login| replace(&masked, login)))
    };
    let mut masked = mask_plain(value).unwrap_or_else(|| value.to_owned());
    let is_base64 = |c: char| c.is_ascii_alphanumeric() || "+/-_".contains(c);
    for word in value.split(|c| !is_base64(c)) {
        let bytes = BASE64_STANDARD_NO_PAD.decode(word.replace('-', "+").replace('_', "/"));
        let text = bytes.ok().and_then(|bytes| String::from_utf8(bytes).ok());
        if let Some(hidden) = text.as_deref().and_then(mask_plain) {
            let padded = format!("{word:=<0$}", word.len().next_multiple_of(4));
            masked = masked.replace(&padded, &BASE64_STANDARD.encode(&hidden));
            masked = masked.replace(word, &BASE64_STANDARD_NO_PAD.encode(&hidden));
        }
    }
    (masked != value).then_some(masked)
}

/// Replaces `word` as it is written in plain text, JSON, a form or a URL.
fn replace(text: &str, word: &str) -> String {
    let json = serde_json::Value::from(word).to_string();
    let forms = [
        word.to_owned(),
        json[1..json.len() - 1].to_owned(),
        form_urlencoded::byte_serialize(word.as_bytes()).collect(),
    ];
    let in_urls = URL_ESCAPES.map(|escapes| utf8_percent_encode(word, escapes).to_string());
    let forms = forms.iter().chain(&in_urls);
    forms.fold(text.to_owned(), |text, form| replace_whole(&text, form))
}

/// A short word may also be a part of a longer one, of a host's name or of a path.
fn replace_whole(text: &str, word: &str) -> String {
    let joins = |c: char| c.is_alphanumeric() || "./\\-_".contains(c);
    let mut replaced = String::new();
    let mut copied = 0;
    for (at, _) in text.match_indices(word) {
        let before = &text[..at];
        let after = &text[at + word.len()..];
        let follows_escape = matches!(before.as_bytes(), [.., b'%', _, _]);
        let is_joined = before.ends_with(joins) && !before.ends_with("://") && !follows_escape;
        let is_part = is_joined || after.starts_with(joins);
        if word.len() >= MIN_SECRET_IN_A_WORD || !is_part {
            replaced.extend([&text[copied..at], PLACEHOLDER]);
            copied = at + word.len();
        }
    }
    replaced + &text[copied..]
}
