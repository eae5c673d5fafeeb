//! Settings and secrets, from text to checked types. A bad setting is an error, never its default.

mod error;
pub(crate) mod file;
mod layers;
pub(crate) mod outbound;
mod parse;
mod table;
pub(crate) mod text;
mod value;

use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use rustls::pki_types::CertificateDer;
use secrecy::{ExposeSecret, SecretString};
use tracing_subscriber::filter::Targets;

pub(crate) use error::Error;
pub(crate) use layers::{Input, Layers, default_file};
pub(crate) use parse::{Listen, duration, switch};
pub(crate) use table::{Key, Kind, SETTINGS};

use crate::budget::Rate;
use crate::nadeo::{Routes, Urls, pasted};
use crate::tokens::{Credentials, Login};
use crate::wire::Outbound;

/// A long queue moves, but a login that takes longer than this has gone wrong.
const DEFAULT_TOKEN_WAIT: Duration = Duration::from_mins(1);

pub(crate) struct Config {
    pub(crate) layers: Layers,
    pub(crate) credentials: Credentials,
    pub(crate) endpoint: Endpoint,
    pub(crate) user_agent: HeaderValue,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) trust_network: bool,
    pub(crate) allowed_hosts: Vec<String>,
    pub(crate) allowed_origins: Vec<String>,
    pub(crate) read_only: bool,
    pub(crate) rate: Option<Rate>,
    pub(crate) max_wait: Duration,
    /// The longest that a request waits for a token.
    pub(crate) token_wait: Duration,
    pub(crate) timeout: Duration,
    pub(crate) cache_size: u64,
    pub(crate) merge: bool,
    pub(crate) routes: Arc<Routes>,
    pub(crate) intercept: bool,
    pub(crate) tunnel_hosts: Vec<String>,
    pub(crate) redis: Option<redis::ConnectionInfo>,
    pub(crate) shutdown_delay: Duration,
    pub(crate) log: Log,
    pub(crate) urls: Urls,
    pub(crate) outbound: Outbound,
    pub(crate) upstream_ca: Vec<CertificateDer<'static>>,
}

/// What it takes to reach a running proxy.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) listen: Vec<Listen>,
    /// The IPv6 twins of `localhost`, which need not exist.
    pub(crate) optional: Vec<Listen>,
    pub(crate) client_key: Option<SecretString>,
}

pub(crate) struct Log {
    pub(crate) filter: Targets,
    pub(crate) json: bool,
}

impl Config {
    pub(crate) fn new(layers: Layers) -> Result<Self, Error> {
        let get = |name| layers.get(name);
        let timeout = get("timeout").parse(duration)?;
        if timeout.is_zero() {
            return Err(get("timeout").error("must be longer than zero"));
        }
        let routes = routes(&layers)?;
        let max_wait = get("max_wait").parse(duration)?;
        let token_wait = if get("max_wait").is_default() {
            DEFAULT_TOKEN_WAIT
        } else {
            max_wait
        };
        Ok(Self {
            credentials: credentials(&layers)?,
            endpoint: Endpoint::new(&layers)?,
            user_agent: get("user_agent").parse(parse::user_agent)?,
            state_dir: get("state_dir").path(),
            trust_network: get("trust_network").parse(parse::switch)?,
            allowed_hosts: get("allowed_hosts").list(parse::host)?,
            allowed_origins: get("allowed_origins").list(parse::origin)?,
            read_only: get("read_only").parse(parse::switch)?,
            rate: rate(&layers)?,
            max_wait,
            token_wait: token_wait.max(timeout),
            timeout,
            cache_size: get("cache_size").parse(parse::size)?,
            merge: get("merge").parse(parse::switch)?,
            routes: Arc::new(routes),
            intercept: get("intercept").parse(parse::switch)?,
            tunnel_hosts: get("tunnel_hosts").list(parse::host)?,
            redis: redis(&layers)?,
            shutdown_delay: get("shutdown_delay").parse(duration)?,
            log: Log::new(&layers)?,
            urls: Urls::new([
                get("core_url").parse(parse::url)?,
                get("live_url").parse(parse::url)?,
                get("meet_url").parse(parse::url)?,
                get("oauth_url").parse(parse::url)?,
            ]),
            upstream_ca: upstream_ca(&layers)?,
            outbound: outbound::for_nadeo(&layers)?,
            layers,
        })
    }

    /// Whoever reaches the port acts as the account, so opening it takes a decision.
    pub(crate) fn check_exposure(&self) -> Result<(), Error> {
        if self.endpoint.is_elsewhere() {
            return Err(self.layers.get("listen").error(
                "must be addresses such as 127.0.0.1:8420 or 0.0.0.0:8420; a name is only for `exec`, `status` and `health`, to find a proxy that runs elsewhere",
            ));
        }
        match self.endpoint.listen.iter().find(|listen| !listen.is_local()) {
            Some(open) if self.endpoint.client_key.is_none() && !self.trust_network => Err(self.layers.get("listen").error(format!(
                "opens {open} to other machines, and whoever reaches it acts as your account. Either\n  \
                 set `client_key` (NADEO_PROXY_CLIENT_KEY) to a long random key that callers must show, or\n  \
                 set `trust_network` (NADEO_PROXY_TRUST_NETWORK=true) if only your own programs can reach it"
            ))),
            _ => Ok(()),
        }
    }

    /// What is allowed but unwise.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.layers.warnings.clone();
        let logins = self
            .credentials
            .account
            .iter()
            .chain(&self.credentials.oauth);
        warnings.extend(logins.filter_map(|login| login.doubt.clone()));
        warnings.extend(outbound::warning(&self.layers));
        // In any other setting, quotes are an error or do no harm.
        for name in ["client_key", "state_dir", "user_agent"] {
            if self.layers.get(name).is_quoted() {
                warnings.push(format!("`{name}` {}", text::QUOTED));
            }
        }
        if self.layers.get("user_agent").is_default()
            && self.user_agent.as_bytes().starts_with(b"nadeo-proxy/")
        {
            warnings.push("`user_agent` is not set. Nadeo asks for your project, name and contact, such as \"my-bot / me / me@example.org\"".into());
        }
        if self.urls.any_is_real() && self.rate.is_none_or(|rate| rate.burst > 2.0) {
            warnings.push(
                "`rate` is above 2 requests a second, which risks a ban of the account and the address"
                    .into(),
            );
        }
        warnings
    }
}

impl Endpoint {
    pub(crate) fn is_elsewhere(&self) -> bool {
        self.listen
            .iter()
            .any(|listen| matches!(listen, Listen::Named(_)))
    }

    pub(crate) fn new(layers: &Layers) -> Result<Self, Error> {
        let mut listen = layers.get("listen").list(parse::listen)?;
        if listen.is_empty() {
            return Err(layers.get("listen").error("needs at least one address"));
        }
        let mut optional = Vec::new();
        for port in layers
            .get("listen")
            .list(|text| Ok::<_, &str>(parse::local_port(text)))?
            .into_iter()
            .flatten()
        {
            let twin = Listen::Tcp((Ipv6Addr::LOCALHOST, port).into());
            if !listen.contains(&twin) {
                listen.push(twin.clone());
                optional.push(twin);
            }
        }
        let client_key = layers.get("client_key").secret()?;
        let fits_a_header = |key: &str| key.trim() == key && HeaderValue::from_str(key).is_ok();
        if client_key
            .as_ref()
            .is_some_and(|key| !fits_a_header(key.expose_secret()))
        {
            return Err(layers.get("client_key").error(
                "must be one line with no space at either end, since it travels in a header",
            ));
        }
        Ok(Self {
            listen,
            optional,
            client_key,
        })
    }
}

impl Log {
    pub(crate) fn new(layers: &Layers) -> Result<Self, Error> {
        Ok(Self {
            filter: layers.get("log").parse(parse::log)?,
            json: layers.get("log_format").parse(parse::is_json)?,
        })
    }
}

/// Reads `_file` secrets anew on each call.
pub(crate) fn credentials(layers: &Layers) -> Result<Credentials, Error> {
    let token = layers.get("token");
    let pasted = token
        .secret()?
        .map(|text| pasted::tokens(text.expose_secret()))
        .transpose();
    let pasted = pasted
        .map_err(|problem| token.error(problem))?
        .unwrap_or_default();
    if pasted.iter().any(|token| token.claims.audience().is_none()) {
        return Err(token.error("holds a token for neither NadeoServices nor NadeoLiveServices; `nadeo-proxy inspect` explains a token"));
    }
    Ok(Credentials {
        account: login(layers, "login", "password")?,
        pasted,
        oauth: login(layers, "oauth_client_id", "oauth_client_secret")?,
    })
}

fn login(layers: &Layers, name: &str, secret: &str) -> Result<Option<Login>, Error> {
    let name = layers.get(name);
    let secret = layers.get(secret);
    match (name.optional(parse::name)?, secret.secret()?) {
        (Some(name_text), Some(secret_text)) => {
            let doubt = text::doubt(name.key.setting.name, &name_text)
                .or_else(|| text::doubt(secret.key.setting.name, secret_text.expose_secret()));
            Ok(Some(Login {
                name: name_text,
                secret: secret_text,
                doubt,
            }))
        }
        (None, None) => Ok(None),
        (Some(_), None) => Err(name.error(format!(
            "needs `{0}` or `{0}_file` beside it",
            secret.key.setting.name
        ))),
        (None, Some(_)) => Err(secret.error(format!("needs `{}` beside it", name.key.name()))),
    }
}

pub(crate) fn routes(layers: &Layers) -> Result<Routes, Error> {
    let file = layers.get("routes_file");
    Routes::load(&file.file_text()?.unwrap_or_default())
        .map_err(|problem| Error(format!("`routes_file` {}, {problem}", file.shown())))
}

pub(crate) fn upstream_ca(layers: &Layers) -> Result<Vec<CertificateDer<'static>>, Error> {
    let value = layers.get("upstream_ca");
    let Some(pem) = value.file_text()? else {
        return Ok(Vec::new());
    };
    parse::roots(&pem).map_err(|problem| value.error(problem))
}

fn rate(layers: &Layers) -> Result<Option<Rate>, Error> {
    let burst = layers.get("rate").parse(|text| {
        (!text.eq_ignore_ascii_case("off"))
            .then(|| parse::per_second(text))
            .transpose()
    })?;
    let sustained = layers.get("sustained_rate");
    match (burst, sustained.optional(parse::per_second)?) {
        (Some(burst), Some(slow)) if slow > burst => {
            Err(sustained.error(format!("cannot be above `rate`, which is {burst}")))
        }
        (burst, slow) => Ok(burst.map(|burst| Rate {
            burst,
            sustained: slow.unwrap_or(burst / 2.0),
        })),
    }
}

fn redis(layers: &Layers) -> Result<Option<redis::ConnectionInfo>, Error> {
    let value = layers.get("redis_url");
    let Some(url) = value.secret()? else {
        return Ok(None);
    };
    let info = redis::IntoConnectionInfo::into_connection_info(url.expose_secret().trim());
    info.map(Some).map_err(|_| value.error("must be a URL such as redis://host:6379/0 or rediss://:PASSWORD@host, with the password percent-encoded"))
}
