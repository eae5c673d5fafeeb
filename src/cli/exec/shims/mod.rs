//! Code that Node, Bun, Deno and Python load at their start, since many of their clients ignore
//! `HTTPS_PROXY`.

use std::ffi::{OsStr, OsString};
use std::path::MAIN_SEPARATOR;
use std::process::Command;
use std::{env, io, iter};

use base64::prelude::*;
use serde::Serialize;
use serde_json::{Value, json};

use super::folder::Folder;
use super::listener::PrivatePort;
use crate::nadeo::{HOSTS, UBISOFT_HOST};

/// It holds the one-time key, which other users could read in a file.
const SETTINGS: &str = "NADEO_EXEC";
const NODE_SHIM: &str = include_str!("node.cjs");
const PROXY_VARIABLES: [&str; 4] = ["HTTPS_PROXY", "NO_PROXY", "https_proxy", "no_proxy"];

/// What a variable holds under `exec`, and what a process with a shim sees instead.
#[derive(Serialize)]
struct ShimVariable {
    name: &'static str,
    exec: Option<String>,
    own: Option<String>,
}

/// Those of the `exec` that this process itself runs under.
pub(super) fn outer_settings() -> Option<Value> {
    serde_json::from_str(&env::var(SETTINGS).ok()?).ok()
}

/// The command must have its proxy variables already.
pub(super) fn install(
    command: &mut Command,
    folder: &mut Folder,
    target: &PrivatePort,
) -> io::Result<()> {
    // Windows ignores case in names.
    let names = &PROXY_VARIABLES[..if cfg!(windows) { 2 } else { 4 }];
    let variables: Vec<_> = names
        .iter()
        .map(|name| ShimVariable {
            name,
            exec: value_in(command, name),
            own: own_value_under_outer_exec(name).unwrap_or_else(|| own_value(name)),
        })
        .collect();
    let settings = json!({
        "hosts": hosts(),
        "port": target.port,
        "authorization": format!("Basic {}", BASE64_STANDARD.encode(&target.credentials)),
        "ca": target.ca,
        "variables": variables,
        "requests_bundle": requests_bundle(command),
    });
    command.env(SETTINGS, settings.to_string());
    install_for_node(command, folder)?;
    install_for_python(command, folder)
}

fn install_for_node(command: &mut Command, folder: &mut Folder) -> io::Result<()> {
    let script = folder.add("node.cjs", NODE_SHIM)?;
    let script = script.to_string_lossy();
    let for_node = if restricts_node(command) {
        let module = format!(
            "import {{ createRequire }} from 'module'; const require = createRequire(process.execPath);\n{NODE_SHIM}"
        );
        let module = BASE64_STANDARD.encode(module);
        format!("--import data:text/javascript;base64,{module}")
    } else {
        format!("--require {}", quote(&script))
    };
    prepend(command, "NODE_OPTIONS", for_node);
    // Bun takes a second word for its subcommand.
    let for_bun = format!("--preload={}", script.replace(MAIN_SEPARATOR, "/"));
    prepend(command, "BUN_OPTIONS", quote(&for_bun));
    Ok(())
}

/// Under its permission model, Node would not start with a shim that is a file.
fn restricts_node(command: &Command) -> bool {
    let flags = ["--permission", "--experimental-permission"];
    let options = env::var("NODE_OPTIONS").unwrap_or_default();
    has_word(command, &flags) || options.split(' ').any(|option| flags.contains(&option))
}

/// Also at the end of a path, or in the script of `sh -c`.
pub(super) fn has_word(command: &Command, wanted: &[&str]) -> bool {
    let parts = iter::once(command.get_program()).chain(command.get_args());
    let mut words = parts
        .filter_map(OsStr::to_str)
        .flat_map(str::split_whitespace);
    words.any(|word| wanted.contains(&word.rsplit(['/', '\\']).next().unwrap_or(word)))
}

/// Ours is first, so that the user's own preloads are routed too.
fn prepend(command: &mut Command, variable: &str, option: String) {
    let mut options = OsString::from(option);
    if let Some(own) = env::var_os(variable) {
        options.extend([OsStr::new(" "), &own]);
    }
    command.env(variable, options);
}

fn install_for_python(command: &mut Command, folder: &mut Folder) -> io::Result<()> {
    folder.add("python/sitecustomize.py", include_str!("sitecustomize.py"))?;
    folder.add("python/nadeo_exec.py", include_str!("nadeo_exec.py"))?;
    // An empty entry would stand for the working folder.
    let own = env::var_os("PYTHONPATH").filter(|own| !own.is_empty());
    let paths = iter::once(folder.path.join("python")).chain(own.iter().flat_map(env::split_paths));
    command.env(
        "PYTHONPATH",
        env::join_paths(paths).map_err(io::Error::other)?,
    );
    Ok(())
}

/// Python's requests reads the first of these that is set.
fn requests_bundle(command: &Command) -> ShimVariable {
    let names = ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"];
    let mut own = names.iter().filter_map(|name| env::var(name).ok());
    ShimVariable {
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
        .get_envs()
        .find(|(key, _)| *key == name || cfg!(windows) && key.eq_ignore_ascii_case(name))?;
    Some(value?.to_string_lossy().into_owned())
}

/// If the variable is as an outer `exec` set it, only that one knows the user's value.
fn own_value_under_outer_exec(name: &str) -> Option<Option<String>> {
    let outer = outer_settings()?;
    let mut variables = outer["variables"].as_array()?.iter();
    let variable = variables.find(|variable| variable["name"] == name)?;
    let is_untouched = variable["exec"].as_str() == env::var(name).ok().as_deref();
    is_untouched.then(|| variable["own"].as_str().map(str::to_owned))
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

/// Only where it must, since old releases of Node take quotes for a part of the path.
fn quote(word: &str) -> String {
    if !word.contains([' ', '"', '\'']) {
        return word.to_owned();
    }
    format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_windows_path_survives_the_escapes_of_node_options() {
        assert_eq!(quote(r"C:\A B\node.cjs"), r#""C:\\A B\\node.cjs""#);
    }
}
