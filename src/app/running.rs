//! A proxy from its start to its shutdown.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::time::timeout;

use super::error::AppError;
use super::frontend;
use super::parts::Parts;
use super::reset::ProxyReset;
use super::tasks::Tasks;
use crate::admin::{Admin, SentByLabel};
use crate::clock::Clock;
use crate::cluster;
use crate::config::Config;
use crate::nadeo::Audience;
use crate::server::{Handler, Listener, Server};
use crate::telemetry;
use crate::tokens::{self, Credentials, TrialError};
use crate::wire::{Connector, tls};

const DRAIN: Duration = Duration::from_secs(5);

pub(crate) struct App {
    pub(crate) proxy: Handler,
    pub(crate) server: Server,
    pub(super) parts: Parts,
    admin: Arc<Admin>,
    tasks: Tasks,
}

/// What `demo` adds to the proxy.
pub(crate) struct DemoParts {
    /// Served to the owner, beside the proxy's own routes.
    pub(crate) routes: DemoRoutes,
    /// The clock that those routes move.
    pub(crate) clock: Clock,
}

type DemoRoutes = Box<dyn FnOnce(ProxyReset) -> Router>;

impl App {
    pub(crate) fn start(config: &Config, demo: Option<DemoParts>) -> Result<Self, AppError> {
        let connector = Connector::tcp(tls::client(&config.upstream_ca), config.outbound.clone());
        let (clock, demo_routes) = match demo {
            Some(demo) => (demo.clock, Some(demo.routes)),
            None => (Clock::system(), None),
        };
        let mut app = Self::start_on(config, connector, clock, demo_routes)?;
        app.keep_history();
        Ok(app)
    }

    pub(crate) fn start_on(
        config: &Config,
        connector: Connector,
        clock: Clock,
        demo_routes: Option<DemoRoutes>,
    ) -> Result<Self, AppError> {
        let mut tasks = Tasks::default();
        let parts = Parts::new(config, &connector, clock, &tasks)?;
        parts.start_tasks(config, &mut tasks);
        let reset = || ProxyReset::new(&parts, config.state_dir.clone());
        let demo_routes = demo_routes.map(|routes| routes(reset()));
        let (proxy, admin) = frontend::build(config, &parts, &tasks, demo_routes)?;
        let server = Server::new(proxy.clone(), tasks.closing.clone());
        Ok(Self {
            proxy,
            server,
            parts,
            admin,
            tasks,
        })
    }

    /// Notes each second for the status page, and lets the last minutes' counts run out.
    pub(crate) fn keep_history(&mut self) {
        let activity = Arc::clone(&self.parts.activity);
        let budget = Arc::clone(&self.parts.budget);
        self.tasks.spawn(telemetry::sample(activity, budget));
    }

    pub(crate) fn sent_for_all(&self) -> SentByLabel {
        self.admin.sent_for_all()
    }

    /// Gets every token now, and keeps it fresh. Without this, each is got at its first use.
    pub(crate) fn keep_all_tokens(&self) {
        for audience in Audience::ALL {
            self.parts.tokens.need(audience);
        }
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
        tokens::try_login(&self.parts.auth, &*self.parts.vault, credentials, audience).await
    }

    /// Whether this audience's keeper has itself tried to log in.
    pub(crate) fn has_tried_login(&self, audience: Audience) -> bool {
        let logins = self.parts.tokens.snapshot(audience).logins;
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
        self.admin.mark_not_ready();
    }

    pub(crate) async fn close(&mut self) {
        self.close_within(DRAIN).await;
    }

    /// Stops accepting, turns the queue away, and gives requests in flight this long. A renewal
    /// gets all of its `timeout`, since its answer may be the only token there is.
    pub(crate) async fn close_within(&mut self, drain: Duration) {
        self.tasks.closing.cancel();
        if let Some(link) = &self.parts.link {
            link.leave().await;
        }
        let requests = async {
            self.server.drained().await;
            self.parts.requests.close();
            self.parts.requests.wait().await;
        };
        if timeout(drain, requests).await.is_err() {
            tracing::warn!(target: "nadeo_proxy::cli::serve", "gave up on the requests that were still in flight");
        }
        if let Some(link) = &self.parts.link {
            cluster::exchange_writes(link, &self.parts.writes).await;
        }
        self.parts.reuse.flush_cache().await;
        while self.tasks.running.join_next().await.is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::sleep;

    use crate::harness::{Embedded, Network};
    use crate::simulator::{self, Options, Simulator};

    #[tokio::test(start_paused = true)]
    async fn a_task_that_dies_ends_the_process_and_its_readiness() {
        let folder = tempfile::tempdir().unwrap();
        let mut settings = simulator::settings("http://simulator.invalid");
        settings.push(("state_dir", folder.path().display().to_string()));
        let nadeo = Simulator::new(Options::default());
        let clock = nadeo.clone();
        let wall = move || std::time::UNIX_EPOCH + clock.unix_time();
        let mut proxy = Embedded::start(&settings, &Network::new(nadeo), wall).unwrap();
        proxy.keep_all_tokens();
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

        proxy.0.tasks.spawn(async { panic!("a fault in a task") });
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
