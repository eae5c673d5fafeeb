//! Code that Node and Python load at their start, since many of their clients ignore `HTTPS_PROXY`.

use std::ffi::OsStr;
use std::path::Path;
use std::{env, fs, io, iter};

use base64::prelude::*;
use serde::Serialize;
use serde_json::json;
use tokio::process::Command;

use super::environment::Target;
use crate::nadeo::{HOSTS, UBISOFT_HOST};

/// It holds the one-time key, which other users could read in a file.
const SETTINGS: &str = "NADEO_EXEC";
const PROXY_VARIABLES: [&str; 4] = ["HTTPS_PROXY", "NO_PROXY", "https_proxy", "no_proxy"];

/// What a variable holds under `exec`, and what a process with a shim sees instead.
#[derive(Serialize)]
struct Variable {
    name: &'static str,
    exec: Option<String>,
    own: Option<String>,
}

/// The command must have its proxy variables already.
pub(super) fn install(command: &mut Command, folder: &Path, target: &Target<'_>) -> io::Result<()> {
    // Windows ignores case in names.
    let names = &PROXY_VARIABLES[..if cfg!(windows) { 2 } else { 4 }];
    let variables: Vec<_> = names
        .iter()
        .map(|name| Variable {
            name,
            exec: value_in(command, name),
            own: own_value(name),
        })
        .collect();
    let settings = json!({
        "hosts": hosts(),
        "port": target.port,
        "authorization": format!("Basic {}", BASE64_STANDARD.encode(target.credentials)),
        "ca": target.ca,
        "variables": variables,
        "requests_bundle": requests_bundle(command),
    });
    command.env(SETTINGS, settings.to_string());

    let script = folder.join("node.cjs");
    fs::write(&script, include_str!("node.cjs"))?;
    // Ours is first, so that the user's own preloads are routed too.
    let mut options = std::ffi::OsString::from(format!("--require {}", quote_for_node(&script)));
    if let Some(own) = env::var_os("NODE_OPTIONS") {
        options.extend([OsStr::new(" "), &own]);
    }
    command.env("NODE_OPTIONS", options);

    let modules = folder.join("python");
    fs::create_dir(&modules)?;
    fs::write(
        modules.join("sitecustomize.py"),
        include_str!("sitecustomize.py"),
    )?;
    // An empty entry would stand for the working folder.
    let own = env::var_os("PYTHONPATH").filter(|own| !own.is_empty());
    let paths = iter::once(modules).chain(own.iter().flat_map(env::split_paths));
    command.env(
        "PYTHONPATH",
        env::join_paths(paths).map_err(io::Error::other)?,
    );
    Ok(())
}

/// Python's requests reads the first of these that is set.
fn requests_bundle(command: &Command) -> Variable {
    let names = ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"];
    let mut own = names.iter().filter_map(|name| env::var(name).ok());
    Variable {
        name: names[0],
        exec: value_in(command, names[0]),
        own: own.find(|path| !path.is_empty()),
    }
}

fn hosts() -> Vec<&'static str> {
    let nadeo = HOSTS.iter().map(|(host, _)| *host);
    nadeo.chain([UBISOFT_HOST]).collect()
}

fn value_in(command: &Command, name: &str) -> Option<String> {
    let (_, value) = command
        .as_std()
        .get_envs()
        .find(|(key, _)| *key == name || cfg!(windows) && key.eq_ignore_ascii_case(name))?;
    Some(value?.to_string_lossy().into_owned())
}

/// The user's value, except that Nadeo is kept away from a proxy of theirs, which leads round ours.
fn own_value(name: &str) -> Option<String> {
    let own = env::var(name).ok();
    let has_proxy = env::vars_os().any(|(key, _)| {
        key.eq_ignore_ascii_case("https_proxy") || key.eq_ignore_ascii_case("all_proxy")
    });
    if !has_proxy || !name.eq_ignore_ascii_case("no_proxy") {
        return own;
    }
    let list = own
        .or_else(|| env::var("no_proxy").ok())
        .or_else(|| env::var("NO_PROXY").ok())
        .unwrap_or_default();
    Some(match list.trim() {
        "*" => list,
        "" => hosts().join(","),
        list => format!("{list},{}", hosts().join(",")),
    })
}

fn quote_for_node(path: &Path) -> String {
    let path = path.to_string_lossy();
    format!("\"{}\"", path.replace('\\', "\\\\").replace('"', "\\\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_windows_path_survives_the_escapes_of_node_options() {
        assert_eq!(
            quote_for_node(Path::new(r"C:\A B\node.cjs")),
            r#""C:\\A B\\node.cjs""#
        );
    }
}
