//! Each of our parsers with what must hold of it for any input, for property tests and the fuzzer.
//! Each returns whether the input was accepted, and panics if a rule is broken.

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use percent_encoding::percent_decode;
use serde_json::{Value, json};

use crate::clock::Moment;
use crate::config::{self, Config, Input, Layers, SettingKind};
use crate::nadeo::{Api, Jwt, Routes, pasted};
use crate::proxy::address::{self, Address};
use crate::state::shared_file::Contents;

static ROUTES: LazyLock<Routes> =
    LazyLock::new(|| Routes::load("").expect("the built-in routes load"));

/// Whether a route's template stands for a path. It shares no code with the route table.
fn template_matches(template: &str, path: &str) -> bool {
    let template = if template == "other" { "/*" } else { template };
    let mut segments = path.split_terminator('/');
    for expected in template.split_terminator('/') {
        match segments.next() {
            _ if expected == "*" => return true,
            Some(segment) if segment == expected || expected.starts_with('{') => {}
            _ => return false,
        }
    }
    segments.next().is_none()
}

/// A path's route matches it, and is `other` only if no other route does.
fn check_route(routes: &Routes, api: Api, path: &str) {
    let found = &routes.find(api, path).template;
    assert!(template_matches(found, path), "{path:?} went to {found:?}");
    if &**found == "other" {
        let mut named = routes.all().iter().filter(|route| route.template != *found);
        let missed =
            named.find(|route| route.api == api && template_matches(&route.template, path));
        assert!(missed.is_none(), "{path:?} missed {missed:?}");
    }
}

/// What is forwarded is what came less its API's prefix, gets a route that matches it, and is never
/// a way to the authentication routes.
#[must_use]
pub fn target(input: &[u8]) -> bool {
    let Ok(request) = http::Request::get(input).body(()) else {
        return false;
    };
    let head = request.into_parts().0;
    let (target, is_login) = match address::of(&head, head.uri.host()) {
        Ok(Address::Nadeo(target)) => (target, false),
        Ok(Address::Login(_, target)) => (target, true),
        _ => return false,
    };
    let (sent, came) = (
        target.path_and_query.as_str(),
        head.uri.path_and_query().map_or("", |came| came.as_str()),
    );
    let lost = sent
        .strip_prefix('/')
        .and_then(|sent| came.strip_suffix(sent));
    let lost = lost.map(|lost| lost.trim_matches('/'));
    assert!(
        lost == Some("") || lost == Some(target.origin.name()),
        "{came:?} became {sent:?}"
    );
    check_route(&ROUTES, target.origin.api(), target.path_and_query.path());

    let read = percent_decode(target.path_and_query.path().as_bytes())
        .decode_utf8_lossy()
        .to_lowercase();
    let segments: Vec<&str> = read
        .split('/')
        .filter(|segment| !segment.is_empty())
        .collect();
    assert!(!segments.contains(&".."), "{sent:?} climbs");
    assert!(
        is_login || !segments.starts_with(&["v2", "authentication"]),
        "{sent:?} mints tokens"
    );
    true
}

/// Split into requests, a list keeps every ID once, and each request is within Nadeo's limits.
#[must_use]
pub fn list_query(input: &[u8]) -> bool {
    let Ok(target) = str::from_utf8(input) else {
        return false;
    };
    let path = target.split('?').next().unwrap_or_default();
    let Some(list) = ROUTES.find(Api::from_path(path), path).lists.first() else {
        return false;
    };
    let Some(query) = list.parse(target) else {
        return false;
    };
    let mut targets = Vec::new();
    let mut rest = &query.ids[..];
    while !rest.is_empty() {
        let mut room = list.room(path, &query.scope);
        let fitting = rest.iter().take_while(|id| room.take(id)).count();
        let (part, after) = rest.split_at(fitting.max(1));
        targets.push(list.target(path, &query.scope, part));
        rest = after;
    }
    let parts: Vec<_> = targets
        .iter()
        .filter_map(|target| list.parse(target))
        .collect();
    if query.well_formed {
        assert!(
            parts
                .iter()
                .all(|part| (part.fits || part.ids.len() == 1) && part.scope == query.scope)
        );
        assert_eq!(
            parts
                .iter()
                .flat_map(|part| part.ids.clone())
                .collect::<Vec<_>>(),
            query.ids
        );
    }
    true
}

/// An answer that is taken apart and put together again holds the same items, in the same order.
#[must_use]
pub fn list_answer(input: &[u8]) -> bool {
    let round_trip = |path: &str| {
        let shape = &ROUTES
            .find(Api::from_path(path), path)
            .lists
            .first()?
            .answer;
        let items = shape.split(input)?;
        let joined = shape.join(items.ids.iter().map(|id| items.get(id)));
        assert_eq!(shape.split(&joined.to_bytes()), Some(items));
        Some(())
    };
    [
        "/maps/by-uid/",
        "/api/token/map/get-multiple",
        "/api/display-names",
    ]
    .into_iter()
    .filter_map(round_trip)
    .count()
        > 0
}

/// Every token that is found can go in a header.
#[must_use]
pub fn pasted_tokens(input: &[u8]) -> bool {
    let Ok(Ok(tokens)) = config::text::decode(input).map(|text| pasted::tokens(&text)) else {
        return false;
    };
    assert!(
        tokens
            .iter()
            .all(|token| http::HeaderValue::from_str(token.expose()).is_ok()
                && token.expose().matches('.').count() == 2)
    );
    true
}

/// A mistake in a settings file is reported with its line.
#[must_use]
pub fn settings_file(input: &[u8]) -> bool {
    let Ok(text) = config::text::decode(input) else {
        return false;
    };
    let values = match config::file::parse(Path::new("settings.toml"), &text) {
        Ok(parsed) => parsed.contents,
        Err(error) => {
            assert!(error.0.starts_with("settings.toml, line "), "{error}");
            return false;
        }
    };
    // Paths are left out, so that no file is opened.
    let flags = values
        .iter()
        .filter(|value| value.key.kind() != SettingKind::Path);
    let flags = flags
        .filter_map(|value| {
            Some((
                value.key,
                value.parse(|text| Ok::<_, &str>(text.to_owned())).ok()?,
            ))
        })
        .collect();
    Layers::load(Input {
        flags,
        ..Input::default()
    })
    .and_then(Config::new)
    .is_ok()
}

/// Each rule that loads gives its paths a route, and the last rule's `cache` holds there.
#[must_use]
pub fn routes_file(input: &[u8]) -> bool {
    let Ok(text) = str::from_utf8(input) else {
        return false;
    };
    let Ok(routes) = Routes::load(text) else {
        return false;
    };
    // No template has a `%` in it, so only a `{name}` or a `*` can match this.
    let example = |template: &str| {
        let fill = |part: &'_ str| part == "*" || part.starts_with('{');
        let parts = template
            .split('/')
            .map(|part| if fill(part) { "%" } else { part });
        parts.collect::<Vec<_>>().join("/")
    };
    for rule in &routes.user_rules {
        check_route(&routes, rule.api, &example(&rule.path));
    }
    let file: toml::Table = text.parse().expect("rules that load are TOML");
    let last_cache = || {
        file.get("route")?
            .as_array()?
            .last()?
            .get("cache")?
            .as_str()
    };
    if let Some((rule, cache)) = routes.user_rules.last().zip(last_cache()) {
        let asked = humantime::parse_duration(cache).expect("it has loaded");
        let route = routes.find(rule.api, &example(&rule.path));
        assert_eq!(route.terms.cache, asked.min(Duration::from_secs(1 << 31)));
    }
    true
}

/// A pair that is restored and saved again keeps its tokens, and no token's text or end changes.
#[must_use]
pub fn token_file(input: &[u8]) -> bool {
    const NOW_MS: i64 = 1_800_000_000_000;
    let Ok(Contents::Valid(contents)) = crate::tokens::parse_token_file(input) else {
        return false;
    };
    for saved in contents.pairs.values() {
        let now = Moment::default();
        let before = json!(saved);
        let after = json!(saved.restore(now, NOW_MS).save(now, NOW_MS));
        // An access token from the future is dropped, since its age is unknown.
        let is_from_future = before["born_ms"].as_i64() > Some(NOW_MS);
        for name in ["access", "refresh"] {
            let (before, after) = (&before[name], &after[name]);
            if after.is_null() {
                let is_usable = before["token"].as_str().and_then(Jwt::opaque).is_some();
                let may_be_lost = !is_usable || (name == "access" && is_from_future);
                assert!(may_be_lost, "the {name} token is lost");
                continue;
            }
            assert_eq!(after["token"], before["token"]);
            // Times long past may be rounded to one another.
            let end = |token: &Value| token["expires_ms"].as_i64().map(|end| end.max(0));
            assert_eq!(end(after), end(before));
        }
    }
    true
}

/// The tokens that are found in a pasted text, or why it is refused.
pub fn tokens_in(text: &str) -> Result<Vec<String>, &'static str> {
    let tokens = pasted::tokens(text)?;
    Ok(tokens.iter().map(|token| token.expose().into()).collect())
}
