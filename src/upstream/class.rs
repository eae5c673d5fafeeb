//! What an answer, or the lack of one, means. It is read once, and every rule asks its [`Class`].

use std::time::Duration;

use http::Response;

use super::error::UpstreamError;
use super::health::Cause;
use crate::clock::Clock;
use crate::wire::{self, Body, WireError};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Class {
    /// A 200.
    Data,
    OtherSuccess,
    /// HTML with a 200, as from a maintenance page.
    WebPage,
    Redirect,
    Unauthorized,
    Forbidden,
    /// A 429, with its `Retry-After`.
    Throttled(Option<Duration>),
    OtherRefusal,
    /// A 502 or 504.
    Gateway(u16),
    /// A 503, with its `Retry-After`.
    Unavailable(Option<Duration>),
    /// Any other 5xx, which may be the URL's own.
    ServerError(u16),
    Silent,
    /// The connection broke, and Nadeo may have acted on the request.
    BrokeOff,
    /// The connection turned it away.
    Unprocessed,
    /// It had no connection in time.
    MissedSlot,
    Unreachable,
    /// Its API is down, or its route has been asked to wait.
    Held,
    NoToken,
    NoSlot,
    /// The caller's request or the proxy's own work has failed, and not Nadeo.
    Local,
}

/// Whether a request is sent again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Resend {
    Never,
    AfterTokenCheck,
    AfterPause,
    /// Only a read, once the route's wait is over.
    AfterAskedWait,
    IfRead,
    /// Even a write, since Nadeo surely did not act on it.
    Always,
}

/// What it shows of the request's API.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sign {
    Works,
    Fails(Cause),
    /// It may have reached Nadeo, but shows nothing.
    Unknown,
    NotSent,
}

impl Class {
    pub(super) fn of(result: &Result<Response<Body>, UpstreamError>, clock: &Clock) -> Self {
        let response = match result {
            Ok(response) => response,
            Err(error) => return Self::of_error(error),
        };
        let retry_after = || wire::retry_after(response.headers(), clock);
        match response.status().as_u16() {
            200 if wire::is_web_page(response.headers()) => Self::WebPage,
            200 => Self::Data,
            201..300 => Self::OtherSuccess,
            401 => Self::Unauthorized,
            403 => Self::Forbidden,
            429 => Self::Throttled(retry_after()),
            400..500 => Self::OtherRefusal,
            status @ (502 | 504) => Self::Gateway(status),
            503 => Self::Unavailable(retry_after()),
            status @ 500..600 => Self::ServerError(status),
            _ => Self::Redirect,
        }
    }

    pub(crate) fn of_error(error: &UpstreamError) -> Self {
        match error {
            UpstreamError::Wire(WireError::Silent) => Self::Silent,
            UpstreamError::Wire(WireError::BrokeOff(_)) => Self::BrokeOff,
            UpstreamError::Wire(WireError::Unprocessed(_)) => Self::Unprocessed,
            UpstreamError::Wire(WireError::MissedSlot) => Self::MissedSlot,
            UpstreamError::Wire(_) => Self::Unreachable,
            UpstreamError::Held(_) => Self::Held,
            UpstreamError::Token(_) => Self::NoToken,
            UpstreamError::Budget(_) => Self::NoSlot,
            _ => Self::Local,
        }
    }

    pub(crate) fn is_success(self) -> bool {
        matches!(self, Self::Data | Self::OtherSuccess)
    }

    pub(super) fn resend(self) -> Resend {
        match self {
            Self::Unauthorized => Resend::AfterTokenCheck,
            Self::Throttled(_) => Resend::AfterPause,
            Self::Unavailable(Some(_)) => Resend::AfterAskedWait,
            Self::BrokeOff => Resend::IfRead,
            Self::Unprocessed | Self::MissedSlot => Resend::Always,
            _ => Resend::Never,
        }
    }

    pub(super) fn sign(self) -> Sign {
        match self {
            Self::Forbidden => Sign::Fails(Cause::Status(403)),
            Self::Unavailable(_) => Sign::Fails(Cause::Status(503)),
            Self::Gateway(status) | Self::ServerError(status) => Sign::Fails(Cause::Status(status)),
            Self::WebPage => Sign::Fails(Cause::WebPage),
            Self::Silent => Sign::Fails(Cause::Silence),
            Self::BrokeOff | Self::Unprocessed => Sign::Fails(Cause::NoConnection),
            Self::Throttled(_) | Self::Local => Sign::Unknown,
            _ if self.was_not_sent() => Sign::NotSent,
            _ => Sign::Works,
        }
    }

    /// Whether Nadeo cannot answer, as against giving an answer that the caller dislikes.
    pub(crate) fn takes_old_copy(self, is_api_down: bool) -> bool {
        match self {
            Self::WebPage => true,
            // While the API works, these are the URL's own.
            Self::ServerError(_) | Self::Forbidden | Self::Unauthorized => is_api_down,
            Self::NoSlot => false,
            _ => self.is_outage() || self.was_not_sent(),
        }
    }

    /// For a write.
    pub(super) fn may_have_taken_effect(self) -> bool {
        let was_turned_away = matches!(self, Self::Unavailable(_) | Self::Unprocessed);
        !(was_turned_away || self.is_refusal() || self.was_not_sent())
    }

    /// In a merge, no ID has a part in a 401 that a new token did not cure, a 429 or an outage.
    pub(crate) fn holds_for_everyone(self) -> bool {
        matches!(self, Self::Unauthorized | Self::Throttled(_)) || self.is_outage()
    }

    /// Whether a list that brought no items might have worked without the IDs that it read ahead.
    pub(crate) fn may_be_too_much(self) -> bool {
        let has_other_cause = matches!(
            self,
            Self::Unauthorized
                | Self::Throttled(_)
                | Self::Unavailable(_)
                | Self::Unprocessed
                | Self::Local
        );
        !(has_other_cause || self.was_not_sent())
    }

    /// Whether a refresh of an old copy must wait before its next try. Being held costs Nadeo nothing.
    pub(crate) fn slows_refreshes(self) -> bool {
        !matches!(self, Self::Data | Self::Held | Self::NoSlot)
    }

    fn is_refusal(self) -> bool {
        matches!(
            self,
            Self::Unauthorized | Self::Forbidden | Self::Throttled(_) | Self::OtherRefusal
        )
    }

    fn is_outage(self) -> bool {
        matches!(
            self,
            Self::Gateway(_)
                | Self::Unavailable(_)
                | Self::Silent
                | Self::BrokeOff
                | Self::Unprocessed
        )
    }

    fn was_not_sent(self) -> bool {
        matches!(
            self,
            Self::MissedSlot | Self::Unreachable | Self::Held | Self::NoToken | Self::NoSlot
        )
    }
}

#[cfg(test)]
mod tests {
    use super::Class::*;
    use super::Resend::*;
    use super::Sign::{Fails, NotSent, Unknown, Works};
    use super::*;

    #[test]
    fn each_class_has_one_answer_to_each_question() {
        const WAIT: Option<Duration> = Some(Duration::from_secs(1));
        let fails = |status| Fails(Cause::Status(status));
        // The letters: an old Copy replaces it, also while the API is Down, it may have taken Effect,
        // it holds for All in a merge, reading ahead may be too Much, it Slows refreshes.
        for (class, resend, sign, letters) in [
            (Data, Never, Works, "--E-M-"),
            (OtherSuccess, Never, Works, "--E-MS"),
            (WebPage, Never, Fails(Cause::WebPage), "CDE-MS"),
            (Redirect, Never, Works, "--E-MS"),
            (Unauthorized, AfterTokenCheck, Works, "-D-A-S"),
            (Forbidden, Never, fails(403), "-D--MS"),
            (Throttled(None), AfterPause, Unknown, "---A-S"),
            (OtherRefusal, Never, Works, "----MS"),
            (Gateway(502), Never, fails(502), "CDEAMS"),
            (Unavailable(None), Never, fails(503), "CD-A-S"),
            (Unavailable(WAIT), AfterAskedWait, fails(503), "CD-A-S"),
            (ServerError(500), Never, fails(500), "-DE-MS"),
            (Silent, Never, Fails(Cause::Silence), "CDEAMS"),
            (BrokeOff, IfRead, Fails(Cause::NoConnection), "CDEAMS"),
            (Unprocessed, Always, Fails(Cause::NoConnection), "CD-A-S"),
            (MissedSlot, Always, NotSent, "CD---S"),
            (Unreachable, Never, NotSent, "CD---S"),
            (Held, Never, NotSent, "CD----"),
            (NoToken, Never, NotSent, "CD---S"),
            (NoSlot, Never, NotSent, "------"),
            (Local, Never, Unknown, "--E--S"),
        ] {
            let answers = [
                (class.takes_old_copy(false), 'C'),
                (class.takes_old_copy(true), 'D'),
                (class.may_have_taken_effect(), 'E'),
                (class.holds_for_everyone(), 'A'),
                (class.may_be_too_much(), 'M'),
                (class.slows_refreshes(), 'S'),
            ];
            let found =
                String::from_iter(answers.map(|(is, letter)| if is { letter } else { '-' }));
            assert_eq!(
                (class.resend(), class.sign(), &*found),
                (resend, sign, letters),
                "{class:?}"
            );
        }
    }
}
