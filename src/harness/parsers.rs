//! Each of our parsers with what must hold of it for any input, for property tests and the fuzzer.
//! Each returns whether the input was accepted, and panics if a rule is broken.

use std::path::Path;
use std::sync::LazyLock;

use percent_encoding::percent_decode;

use crate::clock::Moment;
use crate::config::{self, Config, Input, Kind, Layers};
use crate::nadeo::{Api, Routes, pasted};
use crate::proxy::address::{self, Address};
use crate::state::shared_file::Contents;

static ROUTES: LazyLock<Routes> =
    LazyLock::new(|| Routes::load("").expect("the built-in routes load"));

/// What is forwarded is the end of what came, and is never a way to the authentication routes.
#[must_use]
pub fn target(input: &[u8]) -> bool {
    let Ok(request) = http::Request::get(input).body(()) else {
        return false;
    };
    let head = request.into_parts().0;
    let Ok(Address::Nadeo(target)) = address::of(&head, head.uri.host()) else {
        return false;
    };
    let (sent, came) = (
        target.path_and_query.as_str(),
        head.uri.path_and_query().map_or("", |came| came.as_str()),
    );
    assert!(
        sent.starts_with('/') && came.ends_with(&sent[1..]),
        "{came:?} became {sent:?}"
    );
    assert_eq!(
        ROUTES
            .find(target.origin.api(), target.path_and_query.path())
            .api,
        target.origin.api()
    );

    let read = percent_decode(target.path_and_query.path().as_bytes())
        .decode_utf8_lossy()
        .to_lowercase();
    let segments: Vec<&str> = read
        .split('/')
        .filter(|segment| !segment.is_empty())
        .collect();
    assert!(!segments.contains(&".."), "{sent:?} climbs");
    assert!(
        target.login.is_some() || !segments.starts_with(&["v2", "authentication"]),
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
        Ok(values) => values,
        Err(error) => {
            assert!(error.0.starts_with("settings.toml, line "), "{error}");
            return false;
        }
    };
    // Paths are left out, so that no file is opened.
    let flags = values.iter().filter(|value| value.key.kind() != Kind::Path);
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

/// Rules that load give every path a route.
#[must_use]
pub fn routes_file(input: &[u8]) -> bool {
    let Ok(Ok(routes)) = str::from_utf8(input).map(Routes::load) else {
        return false;
    };
    assert!(
        Api::ALL
            .into_iter()
            .all(|api| routes.find(api, "/some/path").api == api)
    );
    true
}

/// A chain that opens can be saved again.
#[must_use]
pub fn token_file(input: &[u8]) -> bool {
    let Ok(Contents::Valid(contents)) = crate::tokens::parse_token_file(input) else {
        return false;
    };
    for saved in contents.chains.values() {
        let chain = saved.open(Moment::default(), 1_800_000_000_000);
        assert_eq!(
            chain
                .save(Moment::default(), 0)
                .open(Moment::default(), 0)
                .stamp,
            chain.stamp
        );
    }
    true
}
