//! Follows a download's redirect. The request goes round the proxy, so it has no token and no key.

use http::header::{LOCATION, USER_AGENT};
use http::{HeaderMap, Request, Response, Uri};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use reqwest::Url;
use tokio::time::timeout;

use super::requester::Requester;
use super::terminal::printable;
use crate::cli::typed_path::TypedPath;
use crate::config::{Config, Layers};
use crate::nadeo::{Api, Origin};
use crate::wire::{self, Body, BoxError, Connector, tls};

const MAX_REDIRECTS: usize = 5;
const UBISOFT_FILES: &str = ".cdn.ubi.com";
/// On Live's host, and only in a simulated Nadeo.
const SIMULATED_FILES: &str = "/simulated-files/";

pub(super) struct Downloads<'a> {
    layers: &'a Layers,
    may_be_demo: bool,
}

/// The places that a download may come from.
#[derive(Debug, PartialEq)]
enum FileHost {
    Ubisoft,
    Nadeo(Origin),
    Simulator,
}

impl<'a> Downloads<'a> {
    pub(super) fn new(layers: &'a Layers, may_be_demo: bool) -> Self {
        Self {
            layers,
            may_be_demo,
        }
    }

    /// For a redirect that is not followed.
    pub(super) fn advice(&self, headers: &HeaderMap) -> String {
        let advice = "add --output FILE to save the file";
        let link = location(headers).unwrap_or_default();
        if Url::parse(&link).is_ok_and(|link| self.is_in_demo(&link)) {
            // Only the demo knows that link.
            return advice.into();
        }
        format!("{advice}, or download it from {link}")
    }

    /// The file that `response`, the answer for `target`, leads to.
    pub(super) async fn follow(
        &self,
        mut response: Response<Body>,
        target: &TypedPath,
        requester: &Requester,
    ) -> Result<Response<Body>, String> {
        let unreadable = |error| format!("the download's link cannot be read: {error}");
        let start = format!("https://{}{}", target.origin.host(), target.path);
        let mut link = Url::parse(&start).map_err(unreadable)?;
        let mut redirects = 0;
        while response.status().is_redirection()
            && let Some(next) = location(response.headers())
        {
            redirects += 1;
            if redirects > MAX_REDIRECTS {
                return Err(format!(
                    "the download redirects more than {MAX_REDIRECTS} times"
                ));
            }
            link = link.join(&next).map_err(unreadable)?;
            response = self.fetch(&link, requester).await?;
        }
        if !response.status().is_success() {
            let host = link.host_str().unwrap_or_default();
            return Err(format!(
                "{host} answered {} for the file",
                response.status()
            ));
        }
        Ok(response)
    }

    async fn fetch(&self, link: &Url, requester: &Requester) -> Result<Response<Body>, String> {
        let Some(host) = file_host(link) else {
            return Err(format!(
                "a download is followed only over HTTPS to Nadeo's and Ubisoft's file hosts, and this one leads to {link}"
            ));
        };
        if self.is_in_demo(link) {
            let target = TypedPath::parse(link.as_str())?;
            return Ok(requester.send(&target, &[], None).await?);
        }
        let config = Config::new(self.layers.clone()).map_err(|error| error.0)?;
        fetch_directly(link, &host, &config).await.map_err(|error| {
            let (host, cause) = (
                link.host_str().unwrap_or_default(),
                wire::root_cause(&*error),
            );
            format!("cannot download from {host}: {cause}")
        })
    }

    fn is_in_demo(&self, link: &Url) -> bool {
        self.may_be_demo && file_host(link) == Some(FileHost::Simulator)
    }
}

async fn fetch_directly(
    link: &Url,
    host: &FileHost,
    config: &Config,
) -> Result<Response<Body>, BoxError> {
    let mut url: Uri = link.as_str().parse()?;
    let origin = match host {
        FileHost::Ubisoft => None,
        FileHost::Nadeo(origin) => Some(*origin),
        FileHost::Simulator => Some(Origin::Api(Api::Live)),
    };
    // `core_url` and its like stand for Nadeo's hosts here too.
    if let Some((origin, target)) = origin.zip(url.path_and_query()) {
        url = config.urls.join(origin, target)?;
    }
    let request = Request::get(url).header(USER_AGENT, &config.user_agent);
    let connector = Connector::tcp(tls::client(&config.upstream_ca), config.outbound.clone());
    let client = Client::builder(TokioExecutor::new()).build(connector);
    let answering = timeout(
        config.timeout,
        client.request(request.body(Body::default())?),
    );
    let response = answering
        .await
        .map_err(|_| "no answer within `timeout`")??;
    Ok(response.map(|body| Body::stream(body).with_idle_timeout(config.timeout)))
}

fn location(headers: &HeaderMap) -> Option<String> {
    headers.get(LOCATION).map(|it| printable(it.as_bytes()))
}

fn file_host(link: &Url) -> Option<FileHost> {
    let has_login = !link.username().is_empty() || link.password().is_some();
    if link.scheme() != "https" || link.port().is_some() || has_login {
        return None;
    }
    let host = link.domain()?;
    match Origin::from_host(host) {
        Some(origin) if origin.api() == Api::Core => Some(FileHost::Nadeo(origin)),
        Some(Origin::Api(Api::Live)) if link.path().starts_with(SIMULATED_FILES) => {
            Some(FileHost::Simulator)
        }
        _ => host.ends_with(UBISOFT_FILES).then_some(FileHost::Ubisoft),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_https_to_the_file_hosts_is_followed() {
        let host_of = |link: &str| file_host(&Url::parse(link).unwrap());
        for (link, host) in [
            (
                "https://trackmania-prod-media-s3.cdn.ubi.com/a?b=c",
                FileHost::Ubisoft,
            ),
            ("HTTPS://A.CDN.UBI.COM:443/a", FileHost::Ubisoft),
            (
                "https://core.trackmania.nadeo.live/maps/1/file",
                FileHost::Nadeo(Origin::Files),
            ),
            (
                "https://live-services.trackmania.nadeo.live/simulated-files/a",
                FileHost::Simulator,
            ),
        ] {
            assert_eq!(host_of(link), Some(host), "{link}");
        }
        for link in [
            "http://a.cdn.ubi.com/a",
            "https://a.cdn.ubi.com:8443/a",
            "https://user:secret@a.cdn.ubi.com/a",
            "https://a.cdn.ubi.com@example.org/a",
            "https://a.cdn.ubi.com.example.org/a",
            "https://example.org\\.cdn.ubi.com/a",
            "https://example.org/a.cdn.ubi.com",
            "https://notcdn.ubi.com/a",
            "https://127.0.0.1/a",
            "https://localhost/a",
            "https://live-services.trackmania.nadeo.live/api/token/club/1",
            "https://live-services.trackmania.nadeo.live/simulated-files/../api/token/club/1",
            "file:///a.cdn.ubi.com",
        ] {
            assert_eq!(host_of(link), None, "{link}");
        }
    }
}
