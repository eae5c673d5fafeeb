//! Builds what callers talk to: the handler, and the services that are plugged into it.

use std::sync::Arc;

use super::{App, AppError, LOG_TARGET, Tasks};
use crate::admin::{self, Admin};
use crate::config::Config;
use crate::intercept::{CertificateAuthority, TunnelHosts, Tunnels};
use crate::memory::Memory;
use crate::proxy::{ClientKey, Guard, Proxy};
use crate::reuse::Reuse;
use crate::stand_in::StandIn;
use crate::stand_in::profiles::Profiles;
use crate::telemetry::Activity;
use crate::tokens::Vault;
use crate::upstream::Upstream;
use crate::wire::tls;

impl App {
    pub(crate) fn admin(&self) -> &Admin {
        &self.admin
    }
}

pub(super) fn admin(
    config: &Config,
    reuse: Arc<Reuse>,
    upstream: Arc<Upstream>,
    vault: Arc<dyn Vault>,
    tasks: &Tasks,
    is_demo: bool,
) -> Arc<Admin> {
    Arc::new(Admin {
        key: Arc::new(ClientKey::new(config.endpoint.client_key.as_ref())),
        activity: Arc::new(Activity::new()),
        reuse,
        routes: Arc::clone(&config.routes),
        state_dir: config.state_dir.clone(),
        upstream,
        vault,
        stopping: tasks.closing.child_token(),
        is_demo,
        read_only: config.read_only,
    })
}

pub(super) fn proxy(config: &Config, admin: &Arc<Admin>) -> Result<Proxy, AppError> {
    let stand_in = StandIn {
        key: Arc::clone(&admin.key),
        tokens: Arc::clone(&admin.upstream.tokens),
        clock: admin.upstream.clock.clone(),
        activity: Arc::clone(&admin.activity),
    };
    let tunnels = config
        .intercept
        .then(|| tunnels(config, admin))
        .transpose()?;
    Ok(Proxy {
        guard: Guard {
            allowed_hosts: config.allowed_hosts.clone(),
            allowed_origins: config.allowed_origins.clone(),
            read_only: config.read_only,
        },
        key: Arc::clone(&admin.key),
        routes: Arc::clone(&config.routes),
        urls: config.urls.clone(),
        memory: Memory::default(),
        reuse: Arc::clone(&admin.reuse),
        activity: Arc::clone(&admin.activity),
        profiles: Profiles::new(config.state_dir.clone(), Arc::clone(&admin.upstream.tokens)),
        admin: admin::router(Arc::clone(admin)),
        stand_in: stand_in.into_router(),
        tunnels: tunnels.map(Tunnels::into_service),
    })
}

fn tunnels(config: &Config, admin: &Admin) -> Result<Tunnels, AppError> {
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
    tokio::spawn(admin.stopping.clone().run_until_cancelled_owned(keep));
    tracing::info!(target: LOG_TARGET, "tools that use HTTPS_PROXY must trust {}", folder.join("ca.pem").display());
    Ok(Tunnels {
        ca,
        hosts: TunnelHosts::Listed(config.tunnel_hosts.clone()),
        outbound: config.outbound.clone(),
        tls: Arc::new(tls::client(&config.upstream_ca)),
    })
}
