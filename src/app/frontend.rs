//! Builds what callers talk to: the handler, and the services that are plugged into it.

use std::sync::Arc;

use axum::Router;
use tokio_util::sync::CancellationToken;

use super::error::AppError;
use super::parts::Parts;
use super::tasks::{LOG_TARGET, Tasks};
use crate::admin::{self, Admin, StartFiles};
use crate::config::Config;
use crate::intercept::{CertificateAuthority, TunnelHosts, Tunnels};
use crate::memory::Memory;
use crate::proxy::{Guard, Proxy};
use crate::server::Handler;
use crate::stand_in::StandIn;
use crate::stand_in::profiles::Profiles;
use crate::wire::tls;

pub(super) fn build(
    config: &Config,
    parts: &Parts,
    tasks: &Tasks,
    demo_routes: Option<Router>,
) -> Result<(Handler, Arc<Admin>), AppError> {
    let stopping = tasks.closing.child_token();
    let tunnels = config
        .intercept
        .then(|| tunnels(config, &stopping))
        .transpose()?;
    let admin = Arc::new(Admin {
        clients: Arc::clone(&parts.clients),
        activity: Arc::clone(&parts.activity),
        budget: Arc::clone(&parts.budget),
        tokens: Arc::clone(&parts.tokens),
        health: Arc::clone(&parts.health),
        writes: Arc::clone(&parts.writes),
        clock: parts.clock.clone(),
        started: parts.clock.now(),
        reuse: Arc::clone(&parts.reuse),
        routes: Arc::clone(&config.routes),
        vault: Arc::clone(&parts.vault),
        stopping,
        state_dir: config.state_dir.clone(),
        demo_routes,
        read_only: config.read_only,
        has_cache: config.cache_size > 0,
        start_files: StartFiles::new(&config.layers),
    });
    let stand_in = StandIn {
        tokens: Arc::clone(&parts.tokens),
        clock: parts.clock.clone(),
        activity: Arc::clone(&parts.activity),
    };
    let proxy = Proxy {
        guard: Guard {
            allowed_hosts: config.allowed_hosts.clone(),
            allowed_origins: config.allowed_origins.clone(),
            read_only: config.read_only,
        },
        clients: Arc::clone(&parts.clients),
        routes: Arc::clone(&config.routes),
        urls: config.urls.clone(),
        memory: Memory::default(),
        reuse: Arc::clone(&parts.reuse),
        activity: Arc::clone(&parts.activity),
        tokens: Arc::clone(&parts.tokens),
        profiles: Profiles::new(config.state_dir.clone(), Arc::clone(&parts.tokens)),
        admin: admin::router(Arc::clone(&admin)),
        stand_in: stand_in.into_router(),
        tunnels: tunnels.map(Tunnels::into_service),
    };
    Ok((proxy.into_service(), admin))
}

fn tunnels(config: &Config, stopping: &CancellationToken) -> Result<Tunnels, AppError> {
    let Some(folder) = &config.state_dir else {
        return Err(config
            .layers
            .get("intercept")
            .error("needs `state_dir`, for its CA")
            .into());
    };
    let ca = CertificateAuthority::open(folder).map_err(|error| {
        AppError::Failed(format!(
            "`intercept` needs a CA in {}: {error}. Check `state_dir`",
            folder.display()
        ))
    })?;
    let keep = ca.keep_in(folder.clone());
    tokio::spawn(stopping.clone().run_until_cancelled_owned(keep));
    tracing::info!(target: LOG_TARGET, "tools that use HTTPS_PROXY must trust {}", folder.join("ca.pem").display());
    Ok(Tunnels {
        ca,
        hosts: TunnelHosts::Listed(config.tunnel_hosts.clone()),
        outbound: config.outbound.clone(),
        tls: Arc::new(tls::client(&config.upstream_ca)),
    })
}
