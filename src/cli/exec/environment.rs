//! The environment of a tool that `exec` runs, pointed at the proxy.

use std::{env, fs, io};

use tempfile::TempDir;
use tokio::process::Command;

use crate::nadeo::{HOSTS, UBISOFT_HOST};

/// Read by OpenSSL, Go and rustls; by curl; and by Python's requests. Each replaces the usual roots.
const WHOLE_BUNDLES: [&str; 3] = ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE"];
/// Adds to Node's own roots.
const NODE_BUNDLE: &str = "NODE_EXTRA_CA_CERTS";
const PHP_INI: &str = "PHP_INI_SCAN_DIR";

/// The CA bundles last as long as the returned folder.
pub(super) fn point_at_proxy(
    command: &mut Command,
    proxy_url: &str,
    ca: &str,
    usual_roots: &str,
) -> io::Result<TempDir> {
    command.envs([
        ("HTTPS_PROXY", proxy_url),
        ("https_proxy", proxy_url),
        ("NODE_USE_ENV_PROXY", "1"),
    ]);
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
        fs::write(&path, [ca, roots].concat())?;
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
    Ok(folder)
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
