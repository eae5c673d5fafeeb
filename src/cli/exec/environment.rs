//! The environment of a tool that `exec` runs, pointed at the proxy.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use tempfile::TempDir;
use tokio::process::Command;

use super::shims;
use crate::nadeo::{HOSTS, UBISOFT_HOST};
use crate::state::private_file;

/// Read by OpenSSL, Go and rustls; by curl; and by Python's requests. Each replaces the usual roots.
const WHOLE_BUNDLES: [&str; 3] = ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE"];
/// Adds to Node's own roots.
const NODE_BUNDLE: &str = "NODE_EXTRA_CA_CERTS";
const PHP_INI: &str = "PHP_INI_SCAN_DIR";

/// The private listener.
pub(super) struct Target<'a> {
    pub(super) port: u16,
    /// `user:key`.
    pub(super) credentials: &'a str,
    pub(super) ca: &'a str,
}

/// The CA bundles and the shims last as long as the returned folder.
pub(super) fn point_at_proxy(
    command: &mut Command,
    target: &Target<'_>,
    usual_roots: &str,
) -> io::Result<TempDir> {
    let proxy_url = format!("http://{}@127.0.0.1:{}", target.credentials, target.port);
    command.envs([("HTTPS_PROXY", &proxy_url), ("https_proxy", &proxy_url)]);
    for name in ["NO_PROXY", "no_proxy"] {
        if let Ok(list) = env::var(name) {
            command.env(
                name,
                list.split(',')
                    .filter(|entry| !exempts_nadeo(entry))
                    .collect::<Vec<_>>()
                    .join(","),
            );
        }
    }
    let folder = tempfile::Builder::new().prefix("nadeo-proxy-").tempdir()?;
    for name in WHOLE_BUNDLES.into_iter().chain([NODE_BUNDLE]) {
        let own = env::var_os(name).and_then(|path| fs::read_to_string(path).ok());
        let roots = own
            .as_deref()
            .unwrap_or(if name == NODE_BUNDLE { "" } else { usual_roots });
        let path = folder
            .path()
            .join(name.to_ascii_lowercase())
            .with_extension("pem");
        fs::write(&path, [target.ca, roots].concat())?;
        command.env(name, path);
    }
    // PHP's curl reads none of those. An empty entry in this list stands for PHP's usual folder.
    let bundle = folder.path().join("curl_ca_bundle.pem");
    fs::write(
        folder.path().join("nadeo-proxy.ini"),
        format!("curl.cainfo='{}'\n", bundle.display()),
    )?;
    let mut ini_folders = env::var_os(PHP_INI).unwrap_or_default();
    ini_folders.extend([
        if cfg!(windows) { ";" } else { ":" }.as_ref(),
        folder.path().as_os_str(),
    ]);
    command.env(PHP_INI, ini_folders);
    configure_wget(command, folder.path(), target.ca)?;
    shims::install(command, folder.path(), target)?;
    Ok(folder)
}

/// Built on GnuTLS, wget takes a CA only from its settings. It reads one file of the user's, and
/// one `ca_certificate`, so ours carry the user's along.
fn configure_wget(command: &mut Command, folder: &Path, ca: &str) -> io::Result<()> {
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
    let bundle = folder.join("wget.pem");
    fs::write(&bundle, [ca, &own_roots].concat())?;
    let path = folder.join("wgetrc");
    let settings = format!("{own}\nca_certificate = {}\n", bundle.display());
    if own.is_empty() {
        fs::write(&path, settings)?;
    } else {
        // The user's settings may hold passwords.
        private_file::write(&path, settings.as_bytes())?;
    }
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
        .to_ascii_lowercase();
    let covers = |host: &str| !suffix.is_empty() && host.ends_with(&suffix);
    entry.trim() == "*" || covers(UBISOFT_HOST) || HOSTS.iter().any(|(host, _)| covers(host))
}
