//! One HTTP exchange with Nadeo, knowing nothing of tokens or the pace.

mod body;
mod client;
mod connector;
mod error;
mod headers;
mod outbound;
pub(crate) mod tls;

pub(crate) use body::{Body, Buffered, buffer};
pub(crate) use client::{Pool, pool, send_once};
pub(crate) use connector::Connector;
pub(crate) use error::{BodyError, WireError, root_cause};
pub(crate) use headers::{
    MAX_RETRY_AFTER, credential, date, is_encoded, is_web_page, members, retry_after,
};
pub(crate) use outbound::{Covers, Outbound};
pub(crate) use tower::BoxError;
