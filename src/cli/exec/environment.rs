//! The environment of a tool that `exec` runs, pointed at the proxy.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, io};

use super::folder::Folder;
use super::listener::PrivatePort;
use super::shims;
use crate::nadeo::{HOSTS, UBISOFT_HOST};

/// Read by OpenSSL, Go and rustls; by curl; and by Python's requests. Each replaces the usual roots.
const WHOLE_BUNDLES: [&str; 3] = ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE"];
/// Adds to the roots of Node and Bun.
const NODE_BUNDLE: &str = "NODE_EXTRA_CA_CERTS";
/// Adds to those of Deno.
const DENO_BUNDLE: &str = "DENO_CERT";
const PHP_INI: &str = "PHP_INI_SCAN_DIR";

/// The CA bundles and the shims last as long as the returned folder.
pub(super) fn point_at_proxy(command: &mut Command, target: &PrivatePort) -> io::Result<Folder> {
    let proxy_url = format!("http://{}@127.0.0.1:{}", target.credentials, target.port);
    command.envs([("HTTPS_PROXY", &proxy_url), ("https_proxy", &proxy_url)]);
    for name in ["NO_PROXY", "no_proxy"] {
        if let Ok(list) = env::var(name) {
            let entries = list.split([',', ' ']).filter(|entry| !entry.is_empty());
            let kept: Vec<_> = entries.filter(|entry| !exempts_nadeo(entry)).collect();
            command.env(name, kept.join(","));
        }
    }
    let mut folder = Folder::create()?;
    let mut add_bundle = |name: &str, usual_roots: &str| {
        let own = env::var_os(name).and_then(|path| fs::read_to_string(path).ok());
        let bundle = [&target.ca, own.as_deref().unwrap_or(usual_roots)].concat();
        folder.add(&format!("{}.pem", name.to_ascii_lowercase()), bundle)
    };
    for name in WHOLE_BUNDLES {
        command.env(name, add_bundle(name, &target.usual_roots)?);
    }
    command.env(DENO_BUNDLE, add_bundle(DENO_BUNDLE, "")?);
    if shims::has_word(command, &["deno", "deno.exe"]) {
        // With only --allow-net, Deno's `node:https` fails on Node's bundle, and the shim cannot
        // read its settings. This has it follow HTTPS_PROXY instead.
        command.env("NODE_USE_ENV_PROXY", "1");
    } else {
        command.env(NODE_BUNDLE, add_bundle(NODE_BUNDLE, "")?);
    }
    configure_php(command, &mut folder)?;
    configure_wget(command, &mut folder, &target.ca)?;
    shims::install(command, &mut folder, target)?;
    Ok(folder)
}

/// PHP's curl reads none of the variables.
fn configure_php(command: &mut Command, folder: &mut Folder) -> io::Result<()> {
    let bundle = folder.path.join("curl_ca_bundle.pem");
    let settings = format!("curl.cainfo='{}'\n", bundle.display());
    folder.add("nadeo-proxy.ini", settings)?;
    // An empty entry in this list stands for PHP's usual folder.
    let mut folders = env::var_os(PHP_INI).unwrap_or_default();
    folders.push(if cfg!(windows) { ";" } else { ":" });
    folders.push(&folder.path);
    command.env(PHP_INI, folders);
    Ok(())
}

/// Built on GnuTLS, wget takes a CA only from its settings. It reads one file of the user's, and
/// one `ca_certificate`, so ours carry the user's along.
fn configure_wget(command: &mut Command, folder: &mut Folder, ca: &str) -> io::Result<()> {
    let home = env::home_dir().unwrap_or_default();
    let own = env::var_os("WGETRC").map_or_else(|| home.join(".wgetrc"), PathBuf::from);
    let own = fs::read_to_string(own).unwrap_or_default();
    let own_roots = own
        .lines()
        .filter_map(|line| line.split_once('='))
        .rfind(|(name, _)| {
            name.trim()
                .replace(['_', '-'], "")
                .eq_ignore_ascii_case("cacertificate")
        })
        .map(|(_, path)| path.trim())
        .map(|path| {
            path.strip_prefix("~/")
                .map_or_else(|| path.into(), |rest| home.join(rest))
        })
        .and_then(|path| fs::read_to_string(path).ok())
        .unwrap_or_default();
    let bundle = folder.add("wget.pem", [ca, &own_roots].concat())?;
    let settings = format!("{own}\nca_certificate = {}\n", bundle.display());
    let path = if own.is_empty() {
        folder.add("wgetrc", settings)?
    } else {
        // The user's settings may hold passwords.
        folder.add_private("wgetrc", settings)?
    };
    command.env("WGETRC", path);
    Ok(())
}

/// Whether a `NO_PROXY` entry would let a tool go round the proxy, unpaced.
fn exempts_nadeo(entry: &str) -> bool {
    let suffix = entry
        .trim()
        .trim_start_matches('*')
        .split(':')
        .next()
        .unwrap_or_default()
        .trim_end_matches('.')
        .to_ascii_lowercase();
    let covers = |host: &str| !suffix.is_empty() && host.ends_with(&suffix);
    entry.trim() == "*" || covers(UBISOFT_HOST) || HOSTS.iter().any(|(host, _)| covers(host))
}
