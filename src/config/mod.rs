//! Settings and secrets, from text to checked types. A bad setting is an error, never its default.

pub(crate) mod clients;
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

use clients::OwnerSettings;
pub(crate) use error::ConfigError;
pub(crate) use layers::{Input, Layers, default_file};
pub(crate) use parse::{duration, switch};
pub(crate) use table::{Key, SETTINGS, SettingKind};

use crate::budget::Rate;
use crate::clients::{ClientKey, ClientSettings};
use crate::nadeo::{Routes, Urls, pasted};
pub(crate) use crate::server::Listen;
use crate::tokens::{Credentials, Login};
use crate::toml_file::WithWarnings;
use crate::wire::Outbound;

/// Shorter than `max_wait`, because a login that takes this long has failed.
const DEFAULT_TOKEN_WAIT: Duration = Duration::from_mins(1);

pub(crate) struct Config {
    pub(crate) layers: Layers,
    pub(crate) credentials: Credentials,
    pub(crate) endpoint: Endpoint,
    pub(crate) clients: WithWarnings<Vec<ClientSettings>>,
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

/// The addresses and the key of a running proxy.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) listen: Vec<Listen>,
    /// The IPv6 addresses that `localhost` adds, which need not exist.
    pub(crate) optional: Vec<Listen>,
    pub(crate) client_key: Option<SecretString>,
}

pub(crate) struct Log {
    pub(crate) filter: Targets,
    pub(crate) json: bool,
}

impl Config {
    pub(crate) fn new(layers: Layers) -> Result<Self, ConfigError> {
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
        let credentials = credentials(&layers)?;
        let endpoint = Endpoint::new(&layers)?;
        let allowed_origins = allowed_origins(&layers, &endpoint)?;
        let rate = rate(&layers)?;
        let key = ClientKey::new(endpoint.client_key.as_ref());
        Ok(Self {
            credentials,
            endpoint,
            clients: clients::load(&layers, &OwnerSettings { key, rate })?,
            user_agent: get("user_agent").parse(parse::user_agent)?,
            state_dir: get("state_dir").path(),
            trust_network: get("trust_network").parse(parse::switch)?,
            allowed_hosts: get("allowed_hosts").list(parse::host)?,
            allowed_origins,
            read_only: get("read_only").parse(parse::switch)?,
            rate,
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
            urls: urls(&layers)?,
            upstream_ca: upstream_ca(&layers)?,
            outbound: outbound::for_nadeo(&layers)?,
            layers,
        })
    }

    /// Whoever reaches the port acts as the account, so other machines need a key or `trust_network`.
    pub(crate) fn check_exposure(&self) -> Result<(), ConfigError> {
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

    pub(crate) fn rule_warnings(&self) -> impl Iterator<Item = String> {
        let warnings = self.routes.warnings.iter();
        warnings.map(|warning| format!("`routes_file`, {warning}"))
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
        warnings.extend(self.rule_warnings());
        warnings.extend(self.clients.warnings.clone());
        for (name, patterns) in [
            ("allowed_hosts", &self.allowed_hosts),
            ("tunnel_hosts", &self.tunnel_hosts),
        ] {
            let mistakes = patterns.iter().filter_map(|host| parse::host_mistake(host));
            warnings.extend(
                mistakes
                    .map(|why| format!("`{name}` has an entry that matches nothing, as it {why}")),
            );
        }
        // In any other setting, quotes are an error or do no harm.
        for name in ["client_key", "state_dir", "user_agent"] {
            if self.layers.get(name).is_quoted() {
                warnings.push(format!("`{name}` {}", text::QUOTED));
            }
        }
        let key = self.layers.get("client_key");
        if !key.key.is_file && key.path().is_some_and(|path| path.is_file()) {
            warnings.push("`client_key` is a file's name, which is easy to guess; to use what the file holds, set `client_key_file`".into());
        }
        if self.layers.get("user_agent").is_default()
            && self.user_agent.as_bytes().starts_with(b"nadeo-proxy/")
        {
            warnings.push("`user_agent` is not set. Nadeo asks for your project, name and contact, such as \"my-bot / me / me@example.org\"".into());
        }
        if self.urls.any_is_real() && self.rate.is_none_or(|rate| rate.peak > 2.0) {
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

    pub(crate) fn new(layers: &Layers) -> Result<Self, ConfigError> {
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
            let ipv6 = Listen::Tcp((Ipv6Addr::LOCALHOST, port).into());
            if !listen.contains(&ipv6) {
                listen.push(ipv6.clone());
                optional.push(ipv6);
            }
        }
        let client_key = layers.get("client_key").secret()?;
        if let Some(key) = &client_key {
            parse::check_key(key.expose_secret())
                .map_err(|problem| layers.get("client_key").error(problem))?;
        }
        Ok(Self {
            listen: without_overlaps(&listen),
            optional,
            client_key,
        })
    }
}

fn allowed_origins(layers: &Layers, endpoint: &Endpoint) -> Result<Vec<String>, ConfigError> {
    let setting = layers.get("allowed_origins");
    let origins = setting.list(parse::origin)?;
    if endpoint.client_key.is_none() && origins.iter().any(|origin| origin == "null") {
        return Err(setting.error(
            "has `null`, which any web page can claim; set `client_key` too, and let your page send it",
        ));
    }
    Ok(origins)
}

/// The system would refuse an address that another in the list already serves.
fn without_overlaps(all: &[Listen]) -> Vec<Listen> {
    let mut kept = Vec::new();
    for listen in all {
        let is_repeat = listen.is_fixed() && kept.contains(listen);
        if !is_repeat && !all.iter().any(|other| other.includes(listen)) {
            kept.push(listen.clone());
        }
    }
    kept
}

impl Log {
    pub(crate) fn new(layers: &Layers) -> Result<Self, ConfigError> {
        Ok(Self {
            filter: layers.get("log").parse(parse::log)?,
            json: Self::is_json(layers)?,
        })
    }

    pub(crate) fn is_json(layers: &Layers) -> Result<bool, ConfigError> {
        layers.get("log_format").parse(parse::is_json)
    }
}

/// Reads `_file` secrets anew on each call.
pub(crate) fn credentials(layers: &Layers) -> Result<Credentials, ConfigError> {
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

fn login(layers: &Layers, name: &str, secret: &str) -> Result<Option<Login>, ConfigError> {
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

pub(crate) fn urls(layers: &Layers) -> Result<Urls, ConfigError> {
    let url = |name| layers.get(name).parse(parse::url);
    Ok(Urls::new([
        url("core_url")?,
        url("live_url")?,
        url("meet_url")?,
        url("oauth_url")?,
    ]))
}

pub(crate) fn routes(layers: &Layers) -> Result<Routes, ConfigError> {
    let file = layers.get("routes_file");
    Routes::load(&file.file_text()?.unwrap_or_default())
        .map_err(|problem| ConfigError(format!("`routes_file` {}, {problem}", file.shown())))
}

pub(crate) fn upstream_ca(layers: &Layers) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    let value = layers.get("upstream_ca");
    let Some(pem) = value.file_text()? else {
        return Ok(Vec::new());
    };
    parse::roots(&pem).map_err(|problem| value.error(problem))
}

fn rate(layers: &Layers) -> Result<Option<Rate>, ConfigError> {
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
            peak: burst,
            sustained: slow.unwrap_or(burst / 2.0),
        })),
    }
}

fn redis(layers: &Layers) -> Result<Option<redis::ConnectionInfo>, ConfigError> {
    let value = layers.get("redis_url");
    let Some(url) = value.secret()? else {
        return Ok(None);
    };
    let info = redis::IntoConnectionInfo::into_connection_info(url.expose_secret().trim());
    info.map(Some).map_err(|_| value.error("must be a URL such as redis://host:6379/0 or rediss://:PASSWORD@host, with the password percent-encoded"))
}
