//! Starts the cache, and has it follow the writes of other replicas.

use std::sync::Arc;

use super::Tasks;
use crate::cluster::{self, Link};
use crate::config::Config;
use crate::nadeo::Api;
use crate::reuse::{CacheSettings, Reuse};
use crate::state::writes::Writes;
use crate::upstream::Upstream;

pub(super) fn start(
    config: &Config,
    upstream: &Arc<Upstream>,
    link: Option<&Arc<Link>>,
    tasks: &mut Tasks,
) -> Arc<Reuse> {
    let urls = Api::ALL.map(|api| config.urls.base(api));
    let cache = CacheSettings {
        bytes: config.cache_size,
        folder: config.state_dir.clone(),
        server: crate::crypto::digest(&urls.join(" ")),
    };
    let reuse = Arc::new(Reuse::new(cache, config.merge, Arc::clone(upstream)));
    run(&reuse, &upstream.writes, link, tasks);
    reuse
}

fn run(reuse: &Reuse, writes: &Arc<Writes>, link: Option<&Arc<Link>>, tasks: &mut Tasks) {
    let cache = reuse.run_cache(tasks.closing.clone());
    let Some(link) = link.cloned() else {
        tasks.running.spawn(cache);
        return;
    };
    let writes = Arc::clone(writes);
    tasks.spawn(cluster::follow_writes(
        Arc::clone(&link),
        Arc::clone(&writes),
    ));
    tasks.running.spawn(async move {
        // Other replicas may have outdated the cache on disk while this one was away.
        cluster::exchange_writes(&link, &writes).await;
        cache.await;
    });
}
