//! Every setting, once. Flags, variables, file keys, `check` and the docs test all read this table.

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SettingKind {
    Text,
    /// Relative to the settings file, when it is set there.
    Path,
    Switch,
    /// May be written without quotes in the file.
    Number,
    List,
    /// Has no flag, and can be read from a file as `NAME_file`.
    Secret,
}

/// The headings of `--help`, in their order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Account,
    Access,
    Pace,
    Cache,
    Running,
    Network,
}

impl Topic {
    pub(crate) fn heading(self) -> &'static str {
        match self {
            Account => "Account",
            Access => "Who may call the proxy",
            Pace => "Pace",
            Cache => "Cache",
            Running => "Running",
            Network => "Reaching Nadeo",
        }
    }
}

pub(crate) struct Setting {
    pub(crate) name: &'static str,
    pub(crate) topic: Topic,
    pub(crate) kind: SettingKind,
    /// What the help calls its value.
    value_name: &'static str,
    /// Empty if there is none, or if it is worked out from the machine or another setting.
    pub(crate) default: &'static str,
    pub(crate) help: &'static str,
}

const fn setting(
    name: &'static str,
    topic: Topic,
    kind: SettingKind,
    value_name: &'static str,
    default: &'static str,
    help: &'static str,
) -> Setting {
    Setting {
        name,
        topic,
        kind,
        value_name,
        default,
        help,
    }
}

use SettingKind::{List, Number, Path, Secret, Switch, Text};
use Topic::{Access, Account, Cache, Network, Pace, Running};

#[rustfmt::skip]
pub(crate) const SETTINGS: &[Setting] = &[
    setting("login", Account, Text, "LOGIN", "", "A service or dedicated server account"),
    setting("password", Account, Secret, "PASSWORD", "", "That account's password"),
    setting("token", Account, Secret, "TOKEN", "", "Access or refresh tokens that you already have"),
    setting("oauth_client_id", Account, Text, "ID", "", "ID of an OAuth application, for display names"),
    setting("oauth_client_secret", Account, Secret, "SECRET", "", "That application's secret"),
    setting("user_agent", Account, Text, "TEXT", concat!("nadeo-proxy/", env!("CARGO_PKG_VERSION")), "What Nadeo sees: your project, name and contact"),
    setting("listen", Access, List, "ADDRESS", "localhost:8420", "Addresses to listen on, or unix:PATH"),
    setting("state_dir", Running, Path, "PATH", "", "Folder for the tokens, the pace, the cache and the CA"),
    setting("client_key", Access, Secret, "KEY", "", "A key that callers must show"),
    setting("clients_file", Access, Path, "PATH", "", "Other clients, each with its own key, routes and rate"),
    setting("trust_network", Access, Switch, "BOOL", "false", "Allow a non-loopback address with no client key"),
    setting("allowed_hosts", Access, List, "HOST", "", "More names that callers may use in Host"),
    setting("allowed_origins", Access, List, "ORIGIN", "", "Web origins that may call the proxy"),
    setting("read_only", Access, Switch, "BOOL", "false", "Refuse requests that change something at Nadeo"),
    setting("rate", Pace, Number, "RATE", "2", "Most requests a second, or off"),
    setting("sustained_rate", Pace, Number, "RATE", "", "The pace after a minute's burst; half of the rate if unset"),
    setting("max_wait", Pace, Number, "DURATION", "5m", "Longest wait in the queue"),
    setting("timeout", Pace, Number, "DURATION", "30s", "Longest silence from Nadeo"),
    setting("cache_size", Cache, Number, "SIZE", "64MiB", "Room for cached answers, in memory and again on disk; 0 turns the cache off"),
    setting("merge", Cache, Switch, "BOOL", "true", "Merge list look-ups"),
    setting("routes_file", Cache, Path, "PATH", "", "Your own route rules, over the built-in ones"),
    setting("intercept", Access, Switch, "BOOL", "false", "Accept CONNECT, for HTTPS_PROXY"),
    setting("tunnel_hosts", Access, List, "HOST", "*.cdn.ubi.com", "Other hosts that CONNECT may reach"),
    setting("redis_url", Running, Secret, "URL", "", "A Redis through which replicas share tokens and the pace"),
    setting("outbound_proxy", Network, Secret, "URL", "", "An HTTP proxy through which Nadeo is reached, or off; HTTPS_PROXY if unset"),
    setting("shutdown_delay", Running, Number, "DURATION", "0s", "How long to go on serving after SIGTERM"),
    setting("log", Running, Text, "FILTER", "info", "A level, or a filter such as warn,nadeo_proxy::tokens=info"),
    setting("log_format", Running, Text, "FORMAT", "text", "text or json"),
    setting("core_url", Network, Text, "URL", "https://prod.trackmania.core.nadeo.online", "Where Core is, for tests and staging"),
    setting("live_url", Network, Text, "URL", "https://live-services.trackmania.nadeo.live", "Where Live is"),
    setting("meet_url", Network, Text, "URL", "https://meet.trackmania.nadeo.club", "Where Meet is"),
    setting("oauth_url", Network, Text, "URL", "https://api.trackmania.com", "Where the OAuth API is"),
    setting("upstream_ca", Network, Path, "PATH", "", "One more trusted root, as a PEM file"),
];

pub(crate) const ENV_PREFIX: &str = "NADEO_PROXY_";

/// One way to set a setting: by its own name, or as a secret's `NAME_file`.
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

    pub(crate) fn kind(self) -> SettingKind {
        if self.is_file {
            Path
        } else {
            self.setting.kind
        }
    }

    pub(crate) fn value_name(self) -> &'static str {
        if self.is_file {
            "PATH"
        } else {
            self.setting.value_name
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
