//! nginx, set up to save as many requests as it can with the proxy's own rules.

use crate::servers::{Nadeo, Server, free_port};

/// The workloads' routes that `config/routes.toml` caches. nginx cannot read a lifetime from an
/// answer, so a campaign gets the fixed hour, and competitions stay live.
const CACHED: [(&str, &str); 6] = [
    ("/zones/", "1d"),
    ("/accounts/zones/", "1d"),
    ("/maps/", "1h"),
    ("/api/token/map/", "1h"),
    ("/api/token/campaign/", "1h"),
    ("/api/display-names", "1h"),
];

const APIS: [(&str, &str, &str); 4] = [
    ("/", "core", "NadeoServices"),
    ("/api/", "meet", "NadeoLiveServices"),
    ("/api/token/", "live", "NadeoLiveServices"),
    ("/api/display-names", "oauth", "OAuth"),
];

/// The same as `workloads::STALE_TOPS`. It also keeps an answer whose caller has hung up.
const STALE_TOPS: &str = "proxy_cache answers; proxy_cache_valid 5s; proxy_ignore_client_abort on;
    proxy_cache_use_stale updating; proxy_cache_background_update on;";

/// A cache on disk in front of `limit_req`, so that hits are not paced and equal misses share.
pub(crate) fn nginx(nadeo: &Nadeo, stale_tops: bool) -> Server {
    let (port, paced) = (nadeo.port, free_port());
    let apis = APIS.map(|(path, api, audience)| {
        format!(
            "location {path} {{ proxy_pass http://127.0.0.1:{port}/{api}{path}; proxy_set_header Authorization '{}'; }}",
            nadeo.header(audience)
        )
    });
    let location = |path: &str, rule: &str| {
        format!("location {path} {{ proxy_pass http://127.0.0.1:{paced}; {rule} }}")
    };
    let cached = CACHED.map(|(path, lifetime)| {
        location(
            path,
            &format!("proxy_cache answers; proxy_cache_valid {lifetime};"),
        )
    });
    let tops = location("~ /top$", if stale_tops { STALE_TOPS } else { "" });
    let (apis, cached, live) = (apis.concat(), cached.concat(), location("/", ""));
    let http = format!(
        "limit_req_zone all zone=pace:1m rate=2r/s; proxy_cache_path cache keys_zone=answers:8m inactive=1d;
         proxy_buffer_size 16k; proxy_buffers 8 16k;
         server {{ listen 127.0.0.1:{paced} backlog=4096; limit_req zone=pace burst=1000; {apis} }}
         server {{ LISTEN proxy_cache_lock on; proxy_cache_lock_timeout 600s; proxy_cache_lock_age 600s;
                   {cached} {tops} {live} }}"
    );
    Server::nginx("1", &http)
}
