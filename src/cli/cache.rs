//! `nadeo-proxy cache clear`: empties the cache, whether or not a proxy is running.

use std::sync::Arc;

use super::client::{ClientError, ProxyClient};
use super::console::say;
use crate::app::AppError;
use crate::config::Layers;
use crate::nadeo::Routes;
use crate::reuse::clear_cache;
use crate::writes::Writes;

pub(super) async fn clear(layers: &Layers) -> Result<(), AppError> {
    // Every process on the folder sees this, `exec` runs too.
    if let Some(folder) = layers
        .get("state_dir")
        .path()
        .filter(|folder| folder.exists())
    {
        let routes = Arc::new(Routes::load("").map_err(AppError::Failed)?);
        let writes = Writes::new(routes, Some(folder.clone()));
        let cleared = clear_cache(&writes, Some(&folder)).await;
        cleared.map_err(AppError::Failed)?;
        say(format_args!("Emptied the cache in {}.", folder.display()));
    }
    // The running proxy may have another folder, and has its replicas to tell.
    match ProxyClient::new(layers)?.delete("/_proxy/cache").await {
        Ok(_) => say("Emptied the running proxy's cache."),
        Err(ClientError::Absent(listen, _)) => say(format_args!("No proxy runs at {listen}.")),
        Err(error @ (ClientError::Reported(_) | ClientError::NotOwner(_))) => {
            return Err(AppError::Failed(error.to_string()));
        }
    }
    Ok(())
}
