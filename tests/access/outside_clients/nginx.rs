//! A real nginx.

use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::Command;

use crate::support::*;

/// On a loopback address of its own, so that it can have the port that its settings name.
pub(super) struct Nginx {
    pub(super) host: String,
    _server: Process,
    _folder: TempDir,
}

impl Nginx {
    /// `site` is what a file in `conf.d` would hold, with one `listen PORT;`.
    pub(super) async fn start(site: &str) -> Self {
        assert_only_loopback();
        let (host, folder) = (own_loopback_host(), tempfile::tempdir().unwrap());
        let (before, after) = site.split_once("listen ").unwrap();
        let (port, _) = after.split_once(';').unwrap();
        // One process, so that it ends with the test.
        let settings = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                access_log off; default_type text/html; types {{ text/javascript js; }}
                client_body_temp_path body; proxy_temp_path proxy;
                {before}listen {host}:{after}
            }}"
        );
        std::fs::write(folder.path().join("nginx.conf"), settings).unwrap();
        let mut nginx = Command::new("/usr/sbin/nginx");
        nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
        let server = Process::spawn(nginx.arg(folder.path()));
        until("nginx listens", async || {
            assert!(!server.log().contains("[emerg]"));
            TcpStream::connect(format!("{host}:{port}")).await.is_ok()
        })
        .await;
        Self {
            host,
            _server: server,
            _folder: folder,
        }
    }
}
