//! The parts behind the handler, from the pace to the cache, with their tasks.

use std::sync::Arc;

use tokio::sync::watch;
use tokio_util::task::TaskTracker;

use super::error::AppError;
use super::tasks::Tasks;
use super::{clients_file, secret_files};
use crate::budget::{Budget, MachinePace, PacedClient, Pacer};
use crate::clients::{ClientKey, Clients};
use crate::clock::Clock;
use crate::cluster::{self, Link, SharedVault};
use crate::config::Config;
use crate::config::clients::OwnerSettings;
use crate::nadeo::{Api, Audience};
use crate::reuse::{CacheSettings, Reuse, ReuseParts};
use crate::telemetry::Activity;
use crate::tokens::{Auth, Keeper, NoVault, TokenFile, TokenStore, Vault};
use crate::upstream::{Health, HoldKey, Upstream, UpstreamParts, UpstreamSettings};
use crate::wire::Connector;
use crate::writes::Writes;

pub(super) struct Parts {
    pub(super) clock: Clock,
    /// To Redis, if there are replicas.
    pub(super) link: Option<Arc<Link>>,
    pub(super) vault: Arc<dyn Vault>,
    pub(super) budget: Arc<Budget>,
    pub(super) tokens: Arc<TokenStore>,
    pub(super) auth: Arc<Auth>,
    pub(super) health: Arc<Health>,
    pub(super) writes: Arc<Writes>,
    pub(super) upstream: Arc<Upstream>,
    pub(super) reuse: Arc<Reuse>,
    pub(super) clients: Arc<Clients>,
    pub(super) activity: Arc<Activity>,
    /// Requests that outlive their callers.
    pub(super) requests: TaskTracker,
}

impl Parts {
    pub(super) fn new(
        config: &Config,
        connector: &Connector,
        clock: Clock,
        tasks: &Tasks,
    ) -> Result<Self, AppError> {
        let folder = || config.state_dir.clone();
        let link = link(config)?;
        let vault = vault(config, link.as_ref(), &clock);
        let budget = Budget::new(
            MachinePace::new(config.rate, folder(), clock.clone()),
            link.clone().map(|link| link as Arc<dyn Pacer>),
            config.max_wait,
            tasks.closing.clone(),
        );

        let tokens = TokenStore::new(clock.clone(), config.token_wait, tasks.closing.clone());
        let auth = Arc::new(Auth {
            client: PacedClient::unpooled(connector, Arc::clone(&budget)),
            budget: Arc::clone(&budget),
            clock: clock.clone(),
            urls: config.urls.clone(),
            user_agent: config.user_agent.clone(),
            timeout: config.timeout,
        });

        let requests = TaskTracker::new();
        let writes = Arc::new(Writes::new(Arc::clone(&config.routes), folder()));
        let health = Arc::new(Health::new(
            hold_key(config),
            folder(),
            Arc::clone(&budget),
            clock.clone(),
        ));
        let upstream = Arc::new(Upstream::new(
            upstream_settings(config),
            connector,
            UpstreamParts {
                budget: Arc::clone(&budget),
                tokens: Arc::clone(&tokens),
                health: Arc::clone(&health),
                writes: Arc::clone(&writes),
                clock: clock.clone(),
                tasks: requests.clone(),
            },
        ));

        let reuse = Arc::new(Reuse::new(
            cache_settings(config),
            config.merge,
            ReuseParts {
                upstream: Arc::clone(&upstream),
                budget: Arc::clone(&budget),
                tokens: Arc::clone(&tokens),
                writes: Arc::clone(&writes),
                routes: Arc::clone(&config.routes),
                clock: clock.clone(),
                tasks: requests.clone(),
            },
        ));
        let activity = Arc::new(Activity::new(Arc::clone(&writes)));
        Ok(Self {
            clock,
            link,
            vault,
            budget,
            tokens,
            auth,
            health,
            writes,
            upstream,
            reuse,
            clients: Arc::new(Clients::new(
                owners_key(config),
                config.clients.contents.clone(),
            )),
            activity,
            requests,
        })
    }

    pub(super) fn start_tasks(&self, config: &Config, tasks: &mut Tasks) {
        if let Some(link) = &self.link {
            tasks.spawn(Arc::clone(link).run());
        }
        self.start_keepers(config, tasks);
        tasks.running.spawn(Arc::clone(&self.budget).run());
        self.start_cache(tasks);
        if config.layers.get("clients_file").is_set() {
            let owner = OwnerSettings {
                key: owners_key(config),
                rate: config.rate,
            };
            tasks.spawn(clients_file::follow(
                config.layers.clone(),
                owner,
                config.clients.clone(),
                Arc::clone(&self.clients),
            ));
        }
    }

    fn start_keepers(&self, config: &Config, tasks: &mut Tasks) {
        let (publisher, credentials) = watch::channel(config.credentials.clone());
        for audience in Audience::ALL {
            let keeper = Keeper::new(
                audience,
                Arc::clone(&self.auth),
                Arc::clone(&self.tokens),
                Arc::clone(&self.vault),
                &config.credentials,
                tasks.closing.clone(),
            );
            tasks.running.spawn(keeper.run(credentials.clone()));
        }
        // `doctor` and `init` start an app with no credentials, and it must not gain any.
        if !config.credentials.is_empty() {
            tasks.spawn(secret_files::follow(config.layers.clone(), publisher));
        }
    }

    fn start_cache(&self, tasks: &mut Tasks) {
        let cache = self.reuse.run_cache(tasks.closing.clone());
        let Some(link) = self.link.clone() else {
            tasks.running.spawn(cache);
            return;
        };
        let writes = Arc::clone(&self.writes);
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
}

fn owners_key(config: &Config) -> ClientKey {
    ClientKey::new(config.endpoint.client_key.as_ref())
}

fn link(config: &Config) -> Result<Option<Arc<Link>>, AppError> {
    let Some(redis) = config.redis.clone() else {
        return Ok(None);
    };
    let link = Link::new(cluster::Settings {
        redis,
        extra_roots: config.upstream_ca.clone(),
        rate: config.rate,
        core_url: config.urls.base(Api::Core),
    });
    let setting = config.layers.get("redis_url");
    Ok(Some(link.map_err(|error| {
        setting.error(format!("cannot be used: {error}"))
    })?))
}

fn vault(config: &Config, link: Option<&Arc<Link>>, clock: &Clock) -> Arc<dyn Vault> {
    let local: Arc<dyn Vault> = match &config.state_dir {
        Some(folder) => Arc::new(TokenFile::new(folder.clone(), clock.clone())),
        None => Arc::new(NoVault),
    };
    match link {
        Some(link) => Arc::new(SharedVault::new(Arc::clone(link), clock.clone(), local)),
        None => local,
    }
}

fn hold_key(config: &Config) -> HoldKey {
    let upstreams = Api::ALL.map(|api| {
        let url = config.urls.base(api);
        let to = url.parse().unwrap_or_default();
        match config.outbound.address_for(&to) {
            Some(proxy) => format!("{url} via {proxy}"),
            None => url,
        }
    });
    let account = |api: Api| config.credentials.identity(api.audience(), &config.urls);
    HoldKey {
        upstreams: crate::crypto::digest(&upstreams.join(" ")),
        accounts: Api::ALL.map(|api| crate::crypto::digest(&account(api))),
    }
}

fn upstream_settings(config: &Config) -> UpstreamSettings {
    UpstreamSettings {
        urls: config.urls.clone(),
        routes: Arc::clone(&config.routes),
        user_agent: config.user_agent.clone(),
        timeout: config.timeout,
    }
}

fn cache_settings(config: &Config) -> CacheSettings {
    let urls = Api::ALL.map(|api| config.urls.base(api));
    CacheSettings {
        bytes: config.cache_size,
        folder: config.state_dir.clone(),
        server: crate::crypto::digest(&urls.join(" ")),
    }
}
