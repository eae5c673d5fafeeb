//! Puts the parts together, watches their tasks, and takes them down in order.

mod cache;
mod frontend;
mod secret_files;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::admin::Admin;
use crate::budget::{Budget, Holder, MachinePace, Pacer};
use crate::clock::Clock;
use crate::cluster::{self, Link, SharedVault};
use crate::config::{self, Config};
use crate::nadeo::{Api, Audience};
use crate::server::{Handler, Listener, Server};
use crate::state::writes::Writes;
use crate::tokens::{
    self, Auth, Credentials, Keeper, NoVault, Store, TokenFile, TrialError, Vault,
};
use crate::upstream::{self, Upstream};
use crate::wire::{Clients, HttpClient, tls};

const DRAIN: Duration = Duration::from_secs(5);
/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::cli::app";

/// Why the proxy, or a command, did not do its job.
#[derive(Debug, thiserror::Error)]
pub(crate) enum AppError {
    /// Bad usage or settings.
    #[error(transparent)]
    Usage(#[from] config::Error),
    #[error("{0}")]
    Failed(String),
}

pub(crate) struct App {
    pub(crate) proxy: Handler,
    pub(crate) server: Server,
    admin: Arc<Admin>,
    auth: Arc<Auth>,
    link: Option<Arc<Link>>,
    tasks: Tasks,
}

/// None of these ends before `closing`, so one that does is a fault.
#[derive(Default)]
struct Tasks {
    running: JoinSet<()>,
    closing: CancellationToken,
}

/// What this process has in common with others.
struct Shared {
    link: Option<Arc<Link>>,
    vault: Arc<dyn Vault>,
}

impl App {
    pub(crate) fn start(config: &Config, is_demo: bool) -> Result<Self, AppError> {
        let clients = |budget: &Arc<Budget>| {
            Clients::new(tls::client(&config.upstream_ca), &config.outbound, budget)
        };
        let mut app = Self::start_on(config, clients, Clock::system(), is_demo)?;
        let activity = Arc::clone(&app.admin.activity);
        let budget = Arc::clone(&app.admin.upstream.budget);
        app.tasks.spawn(activity.sample(budget));
        Ok(app)
    }

    pub(crate) fn start_on(
        config: &Config,
        clients: impl FnOnce(&Arc<Budget>) -> Clients,
        clock: Clock,
        is_demo: bool,
    ) -> Result<Self, AppError> {
        let mut tasks = Tasks::default();
        let shared = shared(config, &clock, &mut tasks)?;
        let budget = budget(config, shared.link.clone(), &clock, &tasks);
        let clients = clients(&budget);
        let upstream = upstream(config, clients.forwarding, budget, clock, &mut tasks);
        let auth = start_keepers(config, clients.auth, &upstream, &shared.vault, &mut tasks);
        tasks.running.spawn(Arc::clone(&upstream.budget).run());

        let reuse = cache::start(config, &upstream, shared.link.as_ref(), &mut tasks);
        let admin = frontend::admin(config, reuse, upstream, shared.vault, &tasks, is_demo);
        let proxy = frontend::proxy(config, &admin)?.into_service();
        let server = Server::new(proxy.clone(), tasks.closing.clone());
        Ok(Self {
            proxy,
            server,
            admin,
            auth,
            link: shared.link,
            tasks,
        })
    }

    pub(crate) fn listen(&mut self, listener: Listener) {
        self.tasks
            .running
            .spawn(self.server.clone().accept(listener));
    }

    /// Logs in once, at the shared pace, whatever tokens are saved.
    pub(crate) async fn try_login(
        &self,
        credentials: &Credentials,
        audience: Audience,
    ) -> Result<(), TrialError> {
        tokens::try_login(&self.auth, &*self.admin.vault, credentials, audience).await
    }

    /// Whether this audience's keeper has itself tried to log in.
    pub(crate) fn has_tried_login(&self, audience: Audience) -> bool {
        let logins = self.admin.upstream.tokens.snapshot(audience).logins;
        logins.ok + logins.refused + logins.failed > 0
    }

    /// Resolves if a task dies. The process must then end, and not go on looking healthy.
    pub(crate) async fn task_failure(&mut self) -> AppError {
        self.tasks.running.join_next().await;
        self.tasks.closing.cancel();
        AppError::Failed(
            "a background task died, so the proxy stops; please report this with the log above"
                .into(),
        )
    }

    /// Turns not ready, while still serving.
    pub(crate) fn mark_not_ready(&self) {
        self.admin.stopping.cancel();
    }

    pub(crate) async fn close(&mut self) {
        self.close_within(DRAIN).await;
    }

    /// Stops accepting, turns the queue away, and gives requests in flight this long. A renewal
    /// gets all of its `timeout`, since its answer may be the only token there is.
    pub(crate) async fn close_within(&mut self, drain: Duration) {
        self.tasks.closing.cancel();
        if let Some(link) = &self.link {
            link.leave().await;
        }
        let requests = async {
            self.server.drained().await;
            self.admin.upstream.tasks.close();
            self.admin.upstream.tasks.wait().await;
        };
        if timeout(drain, requests).await.is_err() {
            tracing::warn!(target: "nadeo_proxy::cli::serve", "gave up on the requests that were still in flight");
        }
        if let Some(link) = &self.link {
            cluster::exchange_writes(link, &self.admin.upstream.writes).await;
        }
        self.admin.reuse.flush_cache().await;
        while self.tasks.running.join_next().await.is_some() {}
    }
}

impl Tasks {
    /// For a task that has nothing to finish at shutdown.
    fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.closing.clone().run_until_cancelled_owned(task);
        self.running.spawn(async { task.await.unwrap_or_default() });
    }
}

fn budget(config: &Config, link: Option<Arc<Link>>, clock: &Clock, tasks: &Tasks) -> Arc<Budget> {
    let upstreams = Api::ALL.map(|api| {
        let url = config.urls.base(api);
        let to = url.parse().unwrap_or_default();
        match config.outbound.address_for(&to) {
            Some(proxy) => format!("{url} via {proxy}"),
            None => url,
        }
    });
    let account = |api: Api| config.credentials.identity(api.audience(), &config.urls);
    let holder = Holder {
        upstreams: crate::crypto::digest(&upstreams.join(" ")),
        accounts: Api::ALL.map(|api| crate::crypto::digest(&account(api))),
    };
    Budget::new(
        MachinePace::new(config.rate, holder, config.state_dir.clone(), clock.clone()),
        link.map(|link| link as Arc<dyn Pacer>),
        config.max_wait,
        tasks.closing.clone(),
    )
}

/// The one place that knows whether the budget and the tokens are shared through Redis.
fn shared(config: &Config, clock: &Clock, tasks: &mut Tasks) -> Result<Shared, AppError> {
    let vault: Arc<dyn Vault> = match &config.state_dir {
        Some(folder) => Arc::new(TokenFile::new(folder.clone(), clock.clone())),
        None => Arc::new(NoVault),
    };
    let Some(redis) = config.redis.clone() else {
        return Ok(Shared { link: None, vault });
    };
    let settings = cluster::Settings {
        redis,
        extra_roots: config.upstream_ca.clone(),
        rate: config.rate,
        core_url: config.urls.base(Api::Core),
    };
    let setting = config.layers.get("redis_url");
    let link =
        Link::new(settings).map_err(|error| setting.error(format!("cannot be used: {error}")))?;
    tasks.spawn(Arc::clone(&link).run());
    let vault = Arc::new(SharedVault::new(Arc::clone(&link), clock.clone(), vault));
    Ok(Shared {
        link: Some(link),
        vault,
    })
}

fn upstream(
    config: &Config,
    client: HttpClient,
    budget: Arc<Budget>,
    clock: Clock,
    tasks: &mut Tasks,
) -> Arc<Upstream> {
    let tokens = Store::new(clock.clone(), config.token_wait, tasks.closing.clone());
    let settings = upstream::Settings {
        urls: config.urls.clone(),
        routes: Arc::clone(&config.routes),
        user_agent: config.user_agent.clone(),
        timeout: config.timeout,
    };
    let writes = Arc::new(Writes::new(
        Arc::clone(&config.routes),
        config.state_dir.clone(),
    ));
    let upstream = Arc::new(Upstream::new(
        settings, client, budget, tokens, writes, clock,
    ));
    for api in Api::ALL {
        tasks.spawn(Arc::clone(&upstream).watch(api));
    }
    upstream
}

fn start_keepers(
    config: &Config,
    client: HttpClient,
    upstream: &Upstream,
    vault: &Arc<dyn Vault>,
    tasks: &mut Tasks,
) -> Arc<Auth> {
    let auth = Arc::new(Auth {
        client,
        budget: Arc::clone(&upstream.budget),
        clock: upstream.clock.clone(),
        urls: config.urls.clone(),
        user_agent: config.user_agent.clone(),
        timeout: config.timeout,
    });
    let (publisher, credentials) = watch::channel(config.credentials.clone());
    for audience in Audience::ALL {
        let keeper = Keeper::new(
            audience,
            Arc::clone(&auth),
            Arc::clone(&upstream.tokens),
            Arc::clone(vault),
            &config.credentials,
            tasks.closing.clone(),
        );
        tasks.running.spawn(keeper.run(credentials.clone()));
    }
    // `doctor` and `init` start an app with no credentials, and it must not gain any.
    if !config.credentials.is_empty() {
        tasks.spawn(secret_files::follow(config.layers.clone(), publisher));
    }
    auth
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::sleep;

    use crate::harness::Embedded;
    use crate::simulator::{self, Options, Simulator};

    #[tokio::test(start_paused = true)]
    async fn a_keeper_that_dies_ends_the_process_and_its_readiness() {
        let folder = tempfile::tempdir().unwrap();
        let mut settings = simulator::settings("http://simulator.invalid");
        settings.push(("state_dir", folder.path().display().to_string()));
        let nadeo = Simulator::new(Options::default());
        let clock = nadeo.clone();
        let wall = move || std::time::UNIX_EPOCH + clock.unix_time();
        let mut proxy = Embedded::start(&settings, nadeo.clone(), wall).unwrap();
        let ready = async |proxy: &Embedded| {
            let request = http::Request::get("/_proxy/ready").header("host", "localhost");
            proxy
                .send(request.body("".into()).unwrap())
                .await
                .unwrap()
                .status()
        };
        sleep(Duration::from_secs(5)).await;
        assert_eq!(ready(&proxy).await, 200);

        // The simulator runs inside the task that calls it, which here is a keeper's.
        nadeo.script(|_| panic!("a fault in the keeper"));
        assert!(
            proxy
                .0
                .task_failure()
                .await
                .to_string()
                .contains("task died")
        );
        assert_eq!(ready(&proxy).await, 503);
    }
}
