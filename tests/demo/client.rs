//! A running demo, and calls to it whose answers must fit the catalogue.

use std::collections::BTreeMap;

use http_body_util::Full;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Process, Reply, Simulator, command, openapi, request};

pub(super) const RECORDS: &str = "/_proxy/demo/records";
pub(super) const CLOCK: &str = "/_proxy/demo/clock";
pub(super) const FAULTS: &str = "/_proxy/demo/faults";
pub(super) const RESET: &str = "/_proxy/demo/reset";

pub(super) type Names = BTreeMap<String, String>;

pub(super) struct Demo {
    pub(super) proxy: Process,
    _home: TempDir,
}

impl Demo {
    pub(super) async fn start() -> Self {
        Self::with(&[]).await
    }

    pub(super) async fn with(flags: &[&str]) -> Self {
        let home = tempfile::tempdir().unwrap();
        let settings = [("listen", "127.0.0.1:0"), ("rate", "400")];
        let proxy = Process::start(command(home.path(), &settings).arg("demo").args(flags)).await;
        Self {
            proxy: proxy.ready().await,
            _home: home,
        }
    }

    pub(super) async fn get<T: DeserializeOwned>(&self, line: impl AsRef<str>) -> T {
        self.send(line.as_ref(), String::new()).await
    }

    pub(super) async fn post<T: DeserializeOwned>(&self, target: &str, body: Value) -> T {
        self.send(&format!("POST {target}"), body.to_string()).await
    }

    pub(super) async fn status(&self, line: impl AsRef<str>) -> u16 {
        self.proxy.get(line.as_ref()).await.status
    }

    /// Follows a link from an answer, with the proxy in place of its host, and then the redirect.
    pub(super) async fn download(&self, link: &str) -> String {
        let path = link
            .strip_prefix("https://core.trackmania.nadeo.live")
            .unwrap();
        let redirect = self.proxy.get(path).await;
        assert_eq!(redirect.status, 307, "{link}");
        let file = self.proxy.get(&redirect.redirect_from(path)).await;
        file.assert_ok().text().to_owned()
    }

    async fn send<T: DeserializeOwned>(&self, line: &str, body: String) -> T {
        let reply = self.proxy.send(line, &[], body).await;
        checked(line, &reply)
    }
}

pub(super) fn board(uid: &str) -> String {
    format!("/api/token/leaderboard/group/Personal_Best/map/{uid}")
}

/// With no proxy in between. `line` is a method, then a target that starts with the API's name.
pub(super) async fn straight(nadeo: &Simulator, line: &str, body: String) -> Reply {
    let audience = if line.contains(" /core/") {
        "NadeoServices"
    } else {
        "NadeoLiveServices"
    };
    let token = format!("nadeo_v1 t={}", nadeo.issue(audience).0);
    let call = request(line, &[("authorization", &token)], body);
    Reply::read(nadeo.handle(call.map(Full::new)).await.unwrap()).await
}

pub(super) async fn straight_from_live<T: DeserializeOwned>(
    nadeo: &Simulator,
    method: &str,
    target: &str,
    body: String,
) -> T {
    let reply = straight(nadeo, &format!("{method} /live{target}"), body).await;
    checked(&format!("{method} {target}"), &reply)
}

fn checked<T: DeserializeOwned>(line: &str, reply: &Reply) -> T {
    let answer = reply.assert_ok().json();
    // The catalogue has neither the demo's controls nor the logins.
    if !line.contains("/_proxy/") && !line.contains("/v2/authentication/") {
        openapi::assert_fits(line, &answer);
    }
    serde_json::from_value(answer).unwrap_or_else(|error| panic!("{line}: {error}"))
}
