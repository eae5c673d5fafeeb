//! Takes up changes to `clients_file` and its key files.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::tasks::LOG_TARGET;
use crate::clients::{ClientSettings, Clients};
use crate::config::Layers;
use crate::config::clients::{OwnerSettings, load};
use crate::toml_file::WithWarnings;

const POLL: Duration = Duration::from_secs(1);
/// A file that is being saved can read as one with fewer clients, so a change must last this long.
const SETTLE: Duration = Duration::from_millis(200);

/// Runs for ever. A bad file changes nothing.
pub(super) async fn follow(
    layers: Layers,
    owner: OwnerSettings,
    at_start: WithWarnings<Vec<ClientSettings>>,
    clients: Arc<Clients>,
) {
    let source = Arc::new((layers, owner));
    let read = async || {
        let source = Arc::clone(&source);
        let read = tokio::task::spawn_blocking(move || load(&source.0, &source.1)).await;
        let read = read.map_err(|error| error.to_string())?;
        read.map_err(|error| error.0)
    };
    let mut last = Ok(at_start);
    loop {
        sleep(POLL).await;
        let mut found = read().await;
        while found != last {
            sleep(SETTLE).await;
            let again = read().await;
            if again == found {
                apply(found.clone(), &clients);
                last = found;
            }
            found = again;
        }
    }
}

fn apply(found: Result<WithWarnings<Vec<ClientSettings>>, String>, clients: &Clients) {
    let mut problem = clients.problem.lock();
    match found {
        Ok(WithWarnings {
            contents: named,
            warnings,
        }) => {
            for warning in warnings {
                tracing::warn!(target: LOG_TARGET, "{warning}");
            }
            problem.clear();
            let names: Vec<_> = named.iter().map(|client| &*client.name).collect();
            let names = names.join(", ");
            tracing::info!(target: LOG_TARGET, clients = names, "took up the new `clients_file`");
            clients.replace(named);
        }
        Err(error) => {
            if let Some(new) = problem.set(Some(format!("{error}. The clients from before stay"))) {
                tracing::warn!(target: LOG_TARGET, "{new}");
            }
        }
    }
}
