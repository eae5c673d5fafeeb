//! Puts the parts together, watches their tasks, and takes them down in order.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::CommandError;
use crate::admin::{Activity, Admin};
use crate::budget::{Budget, Pace, Pacer};
use crate::clock::Clock;
use crate::cluster::{self, Link, SharedVault};
use crate::config::{self, Config, Layers};
use crate::nadeo::{Api, Audience};
use crate::proxy::{
    CertificateAuthority, ClientKey, Guard, Listener, Proxy, Server, TunnelHosts, Tunnels,
};
use crate::reuse::{self, Reuse};
use crate::tokens::{Auth, Credentials, Keeper, NoVault, Store, TokenFile, Vault};
use crate::upstream::{self, Uploads, Upstream};
use crate::wire::{Pool, Wire, tls};

const SECRET_POLL: Duration = Duration::from_secs(1);

pub(crate) struct App {
    pub(crate) proxy: Arc<Proxy>,
    pub(crate) server: Arc<Server>,
    /// None of these ends before `closing`, so one that does is a fault.
    tasks: JoinSet<()>,
    closing: CancellationToken,
}

impl App {
    pub(super) fn start(config: &Config, is_demo: bool) -> Result<Self, CommandError> {
        let wire = Arc::new(Pool::new(tls::client(&config.upstream_ca)));
        let mut app = Self::start_on(config, wire, Clock::system(), is_demo)?;
        let (activity, budget) = (&app.proxy.admin.activity, &app.proxy.upstream.budget);
        app.spawn(Arc::clone(activity).sample(Arc::clone(budget)));
        Ok(app)
    }

    pub(crate) fn start_on(
        config: &Config,
        wire: Arc<dyn Wire>,
        clock: Clock,
        is_demo: bool,
    ) -> Result<Self, CommandError> {
        let closing = CancellationToken::new();
        let link = link(config)?;
        let (pacer, vault) = pacer_and_vault(config, link.as_ref(), &clock);
        let budget = Budget::new(pacer, config.max_wait, closing.clone());
        let tokens = Store::new(
            clock.clone(),
            config.max_wait.max(config.timeout),
            closing.clone(),
        );

        let (urls, user_agent, timeout) = (
            config.urls.clone(),
            config.user_agent.clone(),
            config.timeout,
        );
        let settings = upstream::Settings {
            urls: urls.clone(),
            user_agent: user_agent.clone(),
            timeout,
        };
        let upstream = Arc::new(Upstream::new(
            settings,
            Arc::clone(&wire),
            Arc::clone(&budget),
            Arc::clone(&tokens),
            clock.clone(),
        ));
        let auth = Arc::new(Auth {
            wire,
            budget: Arc::clone(&budget),
            clock,
            urls,
            user_agent,
            timeout,
        });
        let reuse = Arc::new(Reuse::new(
            &reuse::Settings {
                cache_size: config.cache_size,
                merge: config.merge,
            },
            Arc::clone(&upstream),
        ));
        let admin = Admin {
            activity: Arc::new(Activity::default()),
            upstream: Arc::clone(&upstream),
            reuse: Arc::clone(&reuse),
            vault: Arc::clone(&vault),
            stopping: closing.child_token(),
            is_demo,
            read_only: config.read_only,
        };
        let proxy = Proxy {
            guard: Guard {
                allowed_hosts: config.allowed_hosts.clone(),
                allowed_origins: config.allowed_origins.clone(),
                read_only: config.read_only,
            },
            key: ClientKey::new(config.endpoint.client_key.as_ref()),
            routes: Arc::clone(&config.routes),
            uploads: Uploads::new(),
            tunnels: config.intercept.then(|| tunnels(config)).transpose()?,
            reuse,
            upstream,
            admin,
        };

        let mut app = Self {
            proxy: Arc::new(proxy),
            server: Server::new(closing.clone()),
            tasks: JoinSet::new(),
            closing,
        };
        let (publisher, credentials) = watch::channel(config.credentials.clone());
        for audience in Audience::ALL {
            let (auth, tokens, vault) =
                (Arc::clone(&auth), Arc::clone(&tokens), Arc::clone(&vault));
            app.tasks.spawn(
                Keeper::new(
                    audience,
                    auth,
                    tokens,
                    vault,
                    credentials.clone(),
                    app.closing.clone(),
                )
                .run(),
            );
        }
        app.tasks.spawn(budget.run());
        app.spawn(follow_secret_files(config.layers.clone(), publisher));
        if let Some(link) = link {
            app.spawn(link.run());
        }
        Ok(app)
    }

    /// For a task that has nothing to finish at shutdown.
    fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.closing.clone().run_until_cancelled_owned(task);
        self.tasks.spawn(async { task.await.unwrap_or_default() });
    }

    pub(super) fn listen(&mut self, listener: Listener) {
        self.tasks
            .spawn(Arc::clone(&self.server).accept(listener, Arc::clone(&self.proxy) as _));
    }

    /// Resolves if a task dies. The process must then end, and not go on looking healthy.
    pub(super) async fn task_failure(&mut self) -> CommandError {
        self.tasks.join_next().await;
        self.closing.cancel();
        CommandError::Failed(
            "a background task died, so the proxy stops; please report this with the log above"
                .into(),
        )
    }

    /// Turns not ready, while still serving.
    pub(super) fn mark_not_ready(&self) {
        self.proxy.admin.stopping.cancel();
    }

    /// Stops accepting, turns the queue away, and waits for what is in flight, renewals too.
    pub(crate) async fn close(&mut self) {
        self.closing.cancel();
        self.server.drained().await;
        while self.tasks.join_next().await.is_some() {}
    }
}

fn link(config: &Config) -> Result<Option<Arc<Link>>, CommandError> {
    let settings = |redis| cluster::Settings {
        redis,
        extra_roots: config.upstream_ca.clone(),
        rate: config.rate,
        core_url: config.urls.base(Api::Core),
    };
    config
        .redis
        .clone()
        .map(settings)
        .map(Link::new)
        .transpose()
        .map_err(|error| {
            config
                .layers
                .get("redis_url")
                .error(format!("cannot be used: {error}"))
                .into()
        })
}

/// The one place that knows whether the budget and the tokens are shared.
fn pacer_and_vault(
    config: &Config,
    link: Option<&Arc<Link>>,
    clock: &Clock,
) -> (Arc<dyn Pacer>, Arc<dyn Vault>) {
    let local: Arc<dyn Vault> = match &config.state_dir {
        Some(folder) => Arc::new(TokenFile::new(folder.clone(), clock.clone())),
        None => Arc::new(NoVault),
    };
    match link {
        Some(link) => (
            Arc::clone(link) as _,
            Arc::new(SharedVault::new(Arc::clone(link), clock.clone(), local)),
        ),
        None => (
            Arc::new(Mutex::new(Pace::starting(config.rate, Instant::now()))),
            local,
        ),
    }
}

fn tunnels(config: &Config) -> Result<Tunnels, CommandError> {
    let folder = config.state_dir.as_ref().ok_or_else(|| {
        config
            .layers
            .get("intercept")
            .error("needs `state_dir`, for its CA")
    })?;
    let ca = CertificateAuthority::open(folder).map_err(|error| {
        CommandError::Failed(format!(
            "`intercept` needs a CA in {}: {error}. Check `state_dir`",
            folder.display()
        ))
    })?;
    tracing::info!(
        "tools that use HTTPS_PROXY must trust {}",
        folder.join("ca.pem").display()
    );
    Ok(Tunnels {
        ca,
        hosts: TunnelHosts::Listed(config.tunnel_hosts.clone()),
        tls: Arc::new(tls::client(&config.upstream_ca)),
    })
}

/// Tells the keepers when a `_file` secret changes. A file that is half written reads as an
/// error, and the credentials from before stay.
async fn follow_secret_files(layers: Layers, publisher: watch::Sender<Credentials>) {
    if !["password", "token", "oauth_client_secret"]
        .iter()
        .any(|name| layers.get(name).key.is_file)
    {
        return std::future::pending().await;
    }
    let (layers, mut last_error) = (Arc::new(layers), None);
    loop {
        sleep(SECRET_POLL).await;
        let layers = Arc::clone(&layers);
        match tokio::task::spawn_blocking(move || config::credentials(&layers)).await {
            Ok(Ok(read)) if !read.secrets().eq(publisher.borrow().secrets()) => {
                tracing::info!("a secret's file has changed, and the new secret is now in use");
                publisher.send_replace(read);
            }
            Ok(Err(error)) if last_error.replace(error.0.clone()).as_ref() != Some(&error.0) => {
                tracing::warn!("{error}; keeping the secret from before")
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Input;
    use crate::simulator::{self, Options, Simulator};

    #[tokio::test(start_paused = true)]
    async fn a_keeper_that_dies_ends_the_process_and_its_readiness() {
        let mut layers = Layers::load(Input::default()).unwrap();
        layers.set("state_dir", "");
        simulator::settings("http://simulator.invalid")
            .iter()
            .for_each(|(name, value)| layers.set(name, value));
        let nadeo = Simulator::new(Options::default());
        let mut app = App::start_on(
            &Config::new(layers).unwrap(),
            Arc::new(nadeo.clone()),
            Clock::system(),
            false,
        )
        .unwrap();
        let ready = |app: &App| app.proxy.admin.answer("/_proxy/ready").unwrap().status();
        sleep(Duration::from_secs(5)).await;
        assert_eq!(ready(&app), 200);

        // The simulator runs inside the task that calls it, which here is a keeper's.
        nadeo.script(|_| panic!("a fault in the keeper"));
        assert!(app.task_failure().await.to_string().contains("task died"));
        assert_eq!(ready(&app), 503);
    }
}
