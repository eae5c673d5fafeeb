//! Tells the keepers when a `_file` secret changes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::tasks::LOG_TARGET;
use crate::config::{self, Layers};
use crate::tokens::Credentials;

const POLL: Duration = Duration::from_secs(1);
const WATCHED: [&str; 3] = ["password", "token", "oauth_client_secret"];

/// Runs for ever. A file that is half written reads as an error, and the credentials from before stay.
pub(super) async fn follow(layers: Layers, publisher: watch::Sender<Credentials>) {
    if !WATCHED.iter().any(|name| layers.get(name).key.is_file) {
        return std::future::pending().await;
    }
    let layers = Arc::new(layers);
    let mut last_error = String::new();
    loop {
        tokio::time::sleep(POLL).await;
        let layers = Arc::clone(&layers);
        let Ok(read) = tokio::task::spawn_blocking(move || config::credentials(&layers)).await
        else {
            continue;
        };
        match read {
            Ok(read) if !read.secrets().eq(publisher.borrow().secrets()) => {
                tracing::info!(target: LOG_TARGET, "a secret's file has changed, and the new secret is now in use");
                publisher.send_replace(read);
            }
            Err(error) if error.0 != last_error => {
                tracing::warn!(target: LOG_TARGET, "{error}; keeping the secret from before");
                last_error = error.0;
            }
            _ => {}
        }
    }
}
