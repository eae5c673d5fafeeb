//! The four APIs, their hosts and the token that each one wants.

use http::Uri;
use http::uri::{Authority, PathAndQuery, Scheme};
use serde::{Deserialize, Serialize};

use super::path::is_under;

/// Where old tools log in. The proxy answers for it and never calls it.
pub(crate) const UBISOFT_HOST: &str = "public-ubiservices.ubi.com";

/// Serves the links in Core's answers. Nothing says that it can stand for Core's own host.
pub(crate) const FILES_HOST: &str = "core.trackmania.nadeo.live";

/// Every name that an API has had. The first four are the current ones, in the order of [`Api`].
pub(crate) const HOSTS: [(&str, Api); 8] = [
    ("prod.trackmania.core.nadeo.online", Api::Core),
    ("live-services.trackmania.nadeo.live", Api::Live),
    ("meet.trackmania.nadeo.club", Api::Meet),
    ("api.trackmania.com", Api::OAuth),
    (FILES_HOST, Api::Core),
    ("club.trackmania.nadeo.club", Api::Meet),
    ("competition.trackmania.nadeo.club", Api::Meet),
    ("matchmaking.trackmania.nadeo.club", Api::Meet),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Api {
    Core,
    Live,
    Meet,
    OAuth,
}

impl Api {
    pub(crate) const ALL: [Self; 4] = [Self::Core, Self::Live, Self::Meet, Self::OAuth];

    /// Also its path prefix on the proxy.
    pub(crate) fn name(self) -> &'static str {
        ["core", "live", "meet", "oauth"][self as usize]
    }

    /// As people write it.
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Core => "Core",
            Self::Live => "Live",
            Self::Meet => "Meet",
            Self::OAuth => "The OAuth API",
        }
    }

    /// A small read that any account may make, and that needs its token.
    pub(crate) fn probe_target(self) -> &'static str {
        match self {
            Self::Core => "/maps/by-uid/?mapUidList=nadeo_proxy_probe_000000000",
            Self::Live => "/api/token/campaign/month?length=1&offset=0",
            Self::Meet => "/api/competitions?length=1&offset=0",
            Self::OAuth => "/api/display-names?accountId[]=00000000-0000-4000-8000-000000000000",
        }
    }

    /// Whether Nadeo answers this path without looking at the token.
    pub(crate) fn is_public(self, path: &str) -> bool {
        let path = path.trim_end_matches('/');
        let is_file = || {
            let endings = ["/file", "/thumbnail.jpg", "/replay"];
            path.starts_with("/storageObjects/") || endings.iter().any(|end| path.ends_with(end))
        };
        self == Self::Core && (path == "/api/routes" || is_file())
    }

    pub(crate) fn host(self) -> &'static str {
        HOSTS[self as usize].0
    }

    pub(crate) fn audience(self) -> Audience {
        match self {
            Self::Core => Audience::Services,
            Self::Live | Self::Meet => Audience::Live,
            Self::OAuth => Audience::OAuth,
        }
    }

    pub(crate) fn from_host(host: &str) -> Option<Self> {
        let host = host.strip_suffix('.').unwrap_or(host);
        HOSTS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(host))
            .map(|(_, api)| *api)
    }

    /// The APIs' paths do not overlap, so a path alone tells them apart.
    pub(crate) fn from_path(path: &str) -> Self {
        let under = |folders: &[&str]| folders.iter().any(|folder| is_under(path, folder));
        if !path.starts_with("/api/") || under(&["/api/routes"]) {
            Self::Core
        } else if under(&["/api/token", "/api/campaign"]) {
            Self::Live
        } else if under(&["/api/display-names", "/api/user", "/api/access_token"]) {
            Self::OAuth
        } else {
            Self::Meet
        }
    }
}

/// Where a request goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    Api(Api),
    /// [`FILES_HOST`].
    Files,
}

impl Origin {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        Api::ALL.into_iter().map(Self::Api).chain([Self::Files])
    }

    pub(crate) fn from_host(host: &str) -> Option<Self> {
        let is_files = host.trim_end_matches('.').eq_ignore_ascii_case(FILES_HOST);
        if is_files {
            Some(Self::Files)
        } else {
            Api::from_host(host).map(Self::Api)
        }
    }

    pub(crate) fn api(self) -> Api {
        match self {
            Self::Api(api) => api,
            Self::Files => Api::Core,
        }
    }

    /// Its path prefix on the proxy.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Api(api) => api.name(),
            Self::Files => "core-files",
        }
    }

    pub(crate) fn host(self) -> &'static str {
        match self {
            Self::Api(api) => api.host(),
            Self::Files => FILES_HOST,
        }
    }
}

/// Whom a token is for. The OAuth API has no audiences, but its token is kept like the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Audience {
    Services,
    Live,
    OAuth,
}

impl Audience {
    pub(crate) const ALL: [Self; 3] = [Self::Services, Self::Live, Self::OAuth];

    pub(crate) fn name(self) -> &'static str {
        ["NadeoServices", "NadeoLiveServices", "OAuth"][self as usize]
    }

    /// Reads the names that tools use for Nadeo's two audiences.
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "nadeoservices" | "core" => Some(Self::Services),
            "nadeoliveservices" | "nadeoclubservices" | "live" | "meet" | "club" => {
                Some(Self::Live)
            }
            _ => None,
        }
    }
}

/// Where each API is reached.
#[derive(Clone, Debug)]
pub(crate) struct Urls([Base; 4]);

#[derive(Clone, Debug)]
struct Base {
    scheme: Scheme,
    authority: Authority,
    /// Empty, or a path with no slash at its end.
    prefix: String,
}

impl Urls {
    /// Takes absolute URLs, in the order of [`Api::ALL`].
    pub(crate) fn new(urls: [Uri; 4]) -> Self {
        Self(Api::ALL.map(|api| {
            let url = &urls[api as usize];
            Base {
                scheme: url.scheme().cloned().unwrap_or(Scheme::HTTPS),
                authority: url
                    .authority()
                    .cloned()
                    .unwrap_or(Authority::from_static(api.host())),
                prefix: url.path().trim_end_matches('/').to_owned(),
            }
        }))
    }

    pub(crate) fn base(&self, api: Api) -> String {
        let Base {
            scheme,
            authority,
            prefix,
        } = &self.0[api as usize];
        format!("{scheme}://{authority}{prefix}")
    }

    /// Where `core_url` is set, it stands for both of Core's hosts.
    pub(crate) fn resolve(&self, origin: Origin) -> Origin {
        match origin {
            Origin::Files if self.0[Api::Core as usize].authority != Api::Core.host() => {
                Origin::Api(Api::Core)
            }
            origin => origin,
        }
    }

    /// Joins without parsing the target anew, so that its bytes stay as they are.
    pub(crate) fn join(&self, origin: Origin, target: &PathAndQuery) -> Result<Uri, http::Error> {
        let base = &self.0[origin.api() as usize];
        let authority = match self.resolve(origin) {
            Origin::Api(_) => base.authority.clone(),
            Origin::Files => Authority::from_static(FILES_HOST),
        };
        let url = Uri::builder()
            .scheme(base.scheme.clone())
            .authority(authority);
        if base.prefix.is_empty() {
            url.path_and_query(target.clone()).build()
        } else {
            url.path_and_query(format!("{}{target}", base.prefix))
                .build()
        }
    }

    pub(crate) fn any_is_real(&self) -> bool {
        self.0
            .iter()
            .any(|base| Api::from_host(base.authority.host()).is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_picks_its_api_by_whole_segments() {
        for (path, api) in [
            ("/zones/", Api::Core),
            ("/api/routes", Api::Core),
            ("/apiary", Api::Core),
            ("/api/token/campaign/month", Api::Live),
            ("/api/campaign/official", Api::Live),
            ("/api/tokens", Api::Meet),
            ("/api/users", Api::Meet),
            ("/api/cup-of-the-day/current", Api::Meet),
            ("/api/user", Api::OAuth),
            ("/api/display-names/account-ids", Api::OAuth),
            ("/api/access_token", Api::OAuth),
        ] {
            assert_eq!(Api::from_path(path), api, "{path}");
        }
    }
}
