//! Recognises a tool's login and reads its fields.

use bytes::Bytes;
use http::request::Parts;
use serde_json::Value;

use crate::error::Error;
use crate::nadeo::Api;
use crate::upstream::read_small;
use crate::wire::Body;

const MAX_BODY: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LoginRoute {
    /// One of Core's four ways to a pair of tokens.
    Pair,
    /// OAuth's token route, for any grant.
    Grant,
    Ubisoft,
}

impl LoginRoute {
    /// `plain` is `path`, normalised. Odd spellings of Core's routes are left to be refused.
    pub(crate) fn at(api: Api, path: &str, plain: &str) -> Option<Self> {
        let way = path
            .trim_end_matches('/')
            .strip_prefix("/v2/authentication/token/");
        match (api, way) {
            (Api::Core, Some("basic" | "refresh" | "ubiservices" | "nadeoservices")) => {
                Some(Self::Pair)
            }
            (Api::OAuth, _) if plain == Self::Grant.path() => Some(Self::Grant),
            _ => None,
        }
    }

    pub(crate) fn path(self) -> &'static str {
        match self {
            Self::Pair => "/v2/authentication/token/basic",
            Self::Grant => "/api/access_token",
            Self::Ubisoft => "/v3/profiles/sessions",
        }
    }

    pub(crate) async fn read_body(body: Body) -> Result<Bytes, Error> {
        read_small(body, MAX_BODY)
            .await?
            .ok_or(Error::LoginTooLarge)
    }

    /// A grant may bring the proxy's key in this field.
    pub(crate) fn client_secret(self, head: &Parts, body: &[u8]) -> Option<String> {
        match self {
            Self::Grant => field(head, body, "client_secret"),
            Self::Pair | Self::Ubisoft => None,
        }
    }

    /// A player's own OAuth grant goes to Nadeo as it is.
    pub(crate) fn is_personal(self, head: &Parts, body: &[u8]) -> bool {
        self == Self::Grant
            && field(head, body, "grant_type").as_deref() != Some("client_credentials")
    }
}

/// Tools send a login's fields as JSON, as a form of either kind or in the query, and often under
/// the wrong `Content-Type`.
pub(super) fn field(head: &Parts, body: &[u8], name: &str) -> Option<String> {
    in_json(body, name)
        .or_else(|| in_form(body, name))
        .or_else(|| in_multipart(body, name))
        .or_else(|| in_form(head.uri.query()?.as_bytes(), name))
}

fn in_json(body: &[u8], name: &str) -> Option<String> {
    match serde_json::from_slice::<Value>(body).ok()?.get(name)? {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}

fn in_form(form: &[u8], name: &str) -> Option<String> {
    let (_, value) = form_urlencoded::parse(form).find(|(key, _)| key == name)?;
    Some(value.into_owned())
}

fn in_multipart(body: &[u8], name: &str) -> Option<String> {
    let (_, part) = str::from_utf8(body)
        .ok()?
        .split_once(&format!("name=\"{name}\""))?;
    let (_, value) = part.split_once("\r\n\r\n")?;
    Some(value.lines().next()?.to_owned())
}
