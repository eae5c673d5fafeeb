//! A path or a Nadeo URL, as someone types or pastes it.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::nadeo::path::is_under;
use crate::nadeo::{Api, Origin};

/// What a URL cannot hold. A `%` is taken to begin an escape.
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

#[derive(Clone)]
pub(super) struct TypedPath {
    pub(super) origin: Origin,
    /// With no prefix.
    pub(super) path: String,
    /// Each `name=value` as it was given, since encoding it again could make it too long.
    query: Vec<String>,
}

impl TypedPath {
    /// The error does not repeat a URL, which may hold a secret.
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.trim().split('#').next().unwrap_or_default();
        let text = utf8_percent_encode(text, UNSAFE).to_string();
        let (location, query) = text.split_once('?').unwrap_or((&text, ""));
        let (is_url, location) = match location.split_once("://") {
            Some((_, rest)) => (true, rest),
            None => (false, location.trim_start_matches('/')),
        };
        let (first, rest) = location.split_once('/').unwrap_or((location, ""));
        let named = Origin::from_host(first);
        if is_url && named.is_none() {
            return Err(
                "that URL is not on one of Nadeo's hosts; give only its path, such as /zones/",
            );
        }
        let named = named.or(Origin::all().find(|origin| origin.name() == first));
        let path = match named {
            Some(_) => format!("/{}", rest.trim_start_matches('/')),
            None => format!("/{location}"),
        };
        if is_under(&path, "/_proxy") {
            return Err(
                "that is the proxy's own route, not Nadeo's; try `nadeo-proxy status` or `nadeo-proxy openapi`",
            );
        }
        let pairs = query.split('&').filter(|pair| !pair.is_empty());
        Ok(Self {
            origin: named.unwrap_or(Origin::Api(Api::from_path(&path))),
            path,
            query: pairs.map(str::to_owned).collect(),
        })
    }

    pub(super) fn parameter(&self, name: &str) -> Option<&str> {
        let mut pairs = self.query.iter().map(|pair| split(pair));
        pairs.find(|(key, _)| *key == name).map(|(_, value)| value)
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.query.retain(|pair| split(pair).0 != name);
    }

    pub(super) fn set(&mut self, name: &str, value: impl fmt::Display) {
        self.remove(name);
        self.query.push(format!("{name}={value}"));
    }

    pub(super) fn path_and_query(&self) -> String {
        if self.query.is_empty() {
            return self.path.clone();
        }
        format!("{}?{}", self.path, self.query.join("&"))
    }
}

fn split(pair: &str) -> (&str, &str) {
    pair.split_once('=').unwrap_or((pair, ""))
}
