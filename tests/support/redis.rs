//! A real Redis.

use tokio::process::Command;

use super::{Process, own_loopback_host, run};

pub(crate) const REDIS_PASSWORD: &str = "redis-password";

/// On a loopback address of its own, so that it can come back on the same port.
pub(crate) struct Redis {
    pub(crate) host: String,
    pub(crate) server: Process,
}

impl Redis {
    pub(crate) async fn start() -> Self {
        let host = own_loopback_host();
        Self {
            server: Self::serve(&host, &[]).await,
            host,
        }
    }

    pub(crate) async fn serve(host: &str, more: &[&str]) -> Process {
        let server = Process::spawn(
            Command::new("redis-server")
                .args([
                    "--bind",
                    host,
                    "--port",
                    "16379",
                    "--save",
                    "",
                    "--requirepass",
                    REDIS_PASSWORD,
                ])
                .args(more),
        );
        server.logs("Ready to accept").await;
        server
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://:{REDIS_PASSWORD}@{}:16379", self.host)
    }

    pub(crate) async fn command(&self, words: &[&str]) -> String {
        run(
            Command::new("redis-cli")
                .args(["-h", &self.host, "-p", "16379"])
                .args(words)
                .env("REDISCLI_AUTH", REDIS_PASSWORD),
            "",
        )
        .await
        .assert_ok()
        .into()
    }
}
