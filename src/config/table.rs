//! Every setting, once. Flags, variables, file keys, `check` and the docs test all read this table.

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Text,
    /// Relative to the settings file, when it is set there.
    Path,
    Switch,
    /// May be written without quotes in the file.
    Number,
    List,
    /// Has no flag, and has a `_file` twin.
    Secret,
}

pub(crate) struct Setting {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    /// Empty if there is none, or if it is worked out from the machine or another setting.
    pub(crate) default: &'static str,
    pub(crate) help: &'static str,
}

const fn setting(
    name: &'static str,
    kind: Kind,
    default: &'static str,
    help: &'static str,
) -> Setting {
    Setting {
        name,
        kind,
        default,
        help,
    }
}

use Kind::{List, Number, Path, Secret, Switch, Text};

#[rustfmt::skip]
pub(crate) const SETTINGS: &[Setting] = &[
    setting("login", Text, "", "Login of a service account or dedicated server account"),
    setting("password", Secret, "", "That account's password"),
    setting("token", Secret, "", "Tokens that you already have, of either kind"),
    setting("oauth_client_id", Text, "", "ID of an OAuth application, for display names"),
    setting("oauth_client_secret", Secret, "", "That application's secret"),
    setting("user_agent", Text, concat!("nadeo-proxy/", env!("CARGO_PKG_VERSION")), "What Nadeo sees: your project, name and contact"),
    setting("listen", List, "localhost:8420", "Addresses to listen on, or unix:PATH"),
    setting("state_dir", Path, "", "Folder for the tokens, the pace, the cache and the CA"),
    setting("client_key", Secret, "", "A key that callers must show"),
    setting("trust_network", Switch, "false", "Allow a non-loopback address with no client key"),
    setting("allowed_hosts", List, "", "More names that callers may use in Host"),
    setting("allowed_origins", List, "", "Web origins that may call the proxy"),
    setting("read_only", Switch, "false", "Refuse requests that change something at Nadeo"),
    setting("rate", Number, "2", "Most requests a second to Nadeo, or off"),
    setting("sustained_rate", Number, "", "The pace after a minute's burst; half of the rate if unset"),
    setting("max_wait", Number, "5m", "Longest wait in the queue"),
    setting("timeout", Number, "30s", "Longest silence from Nadeo"),
    setting("cache_size", Number, "64MiB", "Room for cached answers, in memory and again on disk; 0 turns the cache off"),
    setting("merge", Switch, "true", "Merge list look-ups"),
    setting("routes_file", Path, "", "Your own route rules, over the built-in ones"),
    setting("intercept", Switch, "false", "Accept CONNECT, for HTTPS_PROXY"),
    setting("tunnel_hosts", List, "*.cdn.ubi.com", "Other hosts that CONNECT may reach"),
    setting("redis_url", Secret, "", "A Redis through which replicas share tokens and the budget"),
        setting("outbound_proxy", Secret, "", "An HTTP proxy through which Nadeo is reached, or off; HTTPS_PROXY if unset"),
    setting("shutdown_delay", Number, "0s", "How long to go on serving after SIGTERM"),
    setting("log", Text, "info", "A level, or a filter such as warn,nadeo_proxy::tokens=info"),
    setting("log_format", Text, "text", "text or json"),
    setting("core_url", Text, "https://prod.trackmania.core.nadeo.online", "Where Core is, for tests and staging"),
    setting("live_url", Text, "https://live-services.trackmania.nadeo.live", "Where Live is"),
    setting("meet_url", Text, "https://meet.trackmania.nadeo.club", "Where Meet is"),
    setting("oauth_url", Text, "https://api.trackmania.com", "Where the OAuth API is"),
    setting("upstream_ca", Path, "", "One more trusted root, as a PEM file"),
];

pub(crate) const ENV_PREFIX: &str = "NADEO_PROXY_";

/// One way to set a setting: by its own name, or through a secret's `_file` twin.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub(crate) setting: &'static Setting,
    pub(crate) is_file: bool,
}

impl Key {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let both = SETTINGS
            .iter()
            .flat_map(|setting| [false, true].map(|is_file| Self { setting, is_file }));
        both.filter(|key| !key.is_file || key.setting.kind == Secret)
    }

    pub(crate) fn find(name: &str) -> Option<Self> {
        Self::all().find(|key| key.name() == name)
    }

    /// The key that a mistyped name was most likely meant to be.
    pub(crate) fn nearest(name: &str) -> Option<Self> {
        if ["port", "host", "address", "bind"].contains(&&*name.to_ascii_lowercase()) {
            return Self::find("listen");
        }
        let likeness = |key: &Self| strsim::jaro_winkler(&key.name(), &name.to_ascii_lowercase());
        Self::all()
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
            .filter(|key| likeness(key) > 0.7)
    }

    pub(crate) fn kind(self) -> Kind {
        if self.is_file {
            Path
        } else {
            self.setting.kind
        }
    }

    pub(crate) fn name(self) -> String {
        format!(
            "{}{}",
            self.setting.name,
            if self.is_file { "_file" } else { "" }
        )
    }

    pub(crate) fn variable(self) -> String {
        format!("{ENV_PREFIX}{}", self.name().to_ascii_uppercase())
    }

    pub(crate) fn flag(self) -> String {
        self.name().replace('_', "-")
    }
}
