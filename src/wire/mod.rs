//! One HTTP exchange with Nadeo, knowing nothing of tokens.

mod arrival;
mod body;
mod client;
mod error;
mod headers;
mod outbound;
pub(crate) mod tls;

pub(crate) use arrival::Requeue;
pub(crate) use body::{Body, Buffered, buffer};
pub(crate) use client::{Clients, HttpClient, send_once};
pub(crate) use error::{BodyError, WireError, root_cause};
pub(crate) use headers::{date, is_encoded, is_web_page, members, retry_after};
pub(crate) use outbound::{Covers, Outbound};
pub(crate) use tower::BoxError;
