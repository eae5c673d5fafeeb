//! How an exchange or a body can fail.

use std::error::Error;

use http_body_util::LengthLimitError;
use tower::BoxError;
use tower_http::timeout::TimeoutError;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum WireError {
    /// The request was not sent.
    #[error("Nadeo could not be reached ({0})")]
    Unreachable(String),
    /// The connection turned the request away, and Nadeo surely did not act on it.
    #[error("Nadeo did not take the request ({0})")]
    Unprocessed(String),
    /// The request was not sent, through no fault of Nadeo's.
    #[error("the proxy has no socket to spare ({0})")]
    NoSocket(String),
    /// The request was not sent: it had no connection in its slot, and got no other slot soon.
    #[error("no connection to Nadeo was ready in time")]
    MissedSlot,
    /// Nadeo may have acted on the request.
    #[error("Nadeo broke off the exchange ({0})")]
    BrokeOff(String),
    #[error("Nadeo stayed silent for longer than `timeout`")]
    Silent,
}

impl From<hyper_util::client::legacy::Error> for WireError {
    fn from(error: hyper_util::client::legacy::Error) -> Self {
        if is_out_of_sockets(&error) {
            Self::NoSocket(root_cause(&error))
        } else if error.is_connect() {
            Self::Unreachable(root_cause(&error))
        } else if is_unprocessed(&error) {
            Self::Unprocessed(root_cause(&error))
        } else {
            Self::BrokeOff(root_cause(&error))
        }
    }
}

impl From<BodyError> for WireError {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::Silent => Self::Silent,
            other => Self::BrokeOff(other.to_string()),
        }
    }
}

/// Why a body stopped before its end.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BodyError {
    #[error("the sender fell silent")]
    Silent,
    #[error("the body is over its limit")]
    TooLong,
    #[error("{0}")]
    Broken(String),
}

impl BodyError {
    /// The libraries' body adapters box their errors, and this is the one place that unboxes them.
    pub(super) fn unbox(error: impl Into<BoxError>) -> Self {
        match error.into().downcast::<Self>() {
            Ok(ours) => *ours,
            Err(other) if other.is::<TimeoutError>() => Self::Silent,
            Err(other) if other.is::<LengthLimitError>() => Self::TooLong,
            Err(other) => Self::Broken(root_cause(&*other)),
        }
    }
}

fn is_out_of_sockets(error: &(dyn Error + 'static)) -> bool {
    // ENFILE and EMFILE, and on Windows WSAEMFILE.
    let codes: &[i32] = if cfg!(windows) { &[10024] } else { &[23, 24] };
    let code = error.downcast_ref().and_then(std::io::Error::raw_os_error);
    code.is_some_and(|code| codes.contains(&code)) || error.source().is_some_and(is_out_of_sockets)
}

/// Whether HTTP/2 promises that the request had no effect (RFC 9113, 8.7).
fn is_unprocessed(error: &(dyn Error + 'static)) -> bool {
    if let Some(error) = error.downcast_ref::<h2::Error>() {
        // h2 fails with the peer's GOAWAY only those streams that it leaves out.
        let crossed = error.is_go_away() && error.reason() == Some(h2::Reason::NO_ERROR);
        let refused = error.is_reset() && error.reason() == Some(h2::Reason::REFUSED_STREAM);
        return error.is_remote() && (crossed || refused);
    }
    error.source().is_some_and(is_unprocessed)
}

/// The innermost error is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
