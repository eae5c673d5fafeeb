//! Whether a request is sent again, as a pure function of how its last attempt ended.

/// More than one, because a pool can hold several connections that died together.
const MAX_RESENDS: u32 = 2;
/// The first new token may come from another process, or be revoked in its turn.
const MAX_REPLAYS: u32 = 2;

#[derive(Debug, Default)]
pub(super) struct Retry {
    /// The body was kept. One that streamed cannot be sent again.
    can_replay: bool,
    /// Nadeo may get the request twice, and no harm is done.
    is_safe: bool,
    resends: u32,
    replays: u32,
}

/// How an attempt ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Event {
    /// The connection broke, and Nadeo may have acted on the request.
    BrokeOff,
    /// Nadeo surely did not act on the request, so even a write may go again.
    Unprocessed,
    /// A 429.
    Throttled,
    /// A 503 with `Retry-After`.
    Unavailable,
    /// A 401 for which the token is being renewed.
    TokenRejected,
    /// Any other answer, 500 included, or an error that sending again would not cure.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Finish,
    Resend,
    /// If the pause outlasts the request's time, the refusal is its answer.
    ResendAfterPause,
    ResendWithNewToken,
}

/// Where an attempt stands with regard to a 401.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Attempt {
    First,
    /// It already carries a renewed token.
    Replay,
    /// The body streamed, so there will be no replay.
    Only,
}

impl Retry {
    pub(super) fn new(can_replay: bool, is_safe: bool) -> Self {
        Self {
            can_replay,
            is_safe,
            ..Self::default()
        }
    }

    pub(super) fn attempt(&self) -> Attempt {
        match (self.can_replay, self.replays > 0) {
            (false, _) => Attempt::Only,
            (true, false) => Attempt::First,
            (true, true) => Attempt::Replay,
        }
    }

    pub(super) fn next(&mut self, event: Event) -> Step {
        match event {
            _ if !self.can_replay => Step::Finish,
            Event::Throttled => Step::ResendAfterPause,
            Event::TokenRejected if self.replays < MAX_REPLAYS => {
                self.replays += 1;
                Step::ResendWithNewToken
            }
            Event::BrokeOff if self.is_safe && self.resends < MAX_RESENDS => {
                self.resends += 1;
                Step::Resend
            }
            Event::Unavailable if self.is_safe && self.resends < MAX_RESENDS => {
                self.resends += 1;
                Step::ResendAfterPause
            }
            Event::Unprocessed if self.resends < MAX_RESENDS => {
                self.resends += 1;
                Step::Resend
            }
            _ => Step::Finish,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::Step::*;
    use super::*;

    #[test]
    fn each_kind_of_request_is_resent_for_its_own_reasons() {
        let read = || Retry::new(true, true);
        let write = || Retry::new(true, false);
        let streamed = || Retry::new(false, true);
        let table: [(Retry, &[(Event, Step)]); 13] = [
            (read(), &[(Other, Finish)]),
            (
                read(),
                &[(BrokeOff, Resend), (BrokeOff, Resend), (BrokeOff, Finish)],
            ),
            (
                read(),
                &[
                    (TokenRejected, ResendWithNewToken),
                    (BrokeOff, Resend),
                    (TokenRejected, ResendWithNewToken),
                    (TokenRejected, Finish),
                ],
            ),
            (
                read(),
                &[
                    (Unavailable, ResendAfterPause),
                    (Unavailable, ResendAfterPause),
                    (Unavailable, Finish),
                ],
            ),
            (write(), &[(Unavailable, Finish)]),
            (write(), &[(BrokeOff, Finish)]),
            (write(), &[(Unprocessed, Resend), (BrokeOff, Finish)]),
            (
                write(),
                &[
                    (Unprocessed, Resend),
                    (Unprocessed, Resend),
                    (Unprocessed, Finish),
                ],
            ),
            (streamed(), &[(Unprocessed, Finish)]),
            (
                write(),
                &[
                    (Throttled, ResendAfterPause),
                    (Throttled, ResendAfterPause),
                    (TokenRejected, ResendWithNewToken),
                ],
            ),
            (streamed(), &[(BrokeOff, Finish)]),
            (streamed(), &[(Throttled, Finish)]),
            (streamed(), &[(TokenRejected, Finish)]),
        ];
        for (mut retry, steps) in table {
            for (event, step) in steps {
                assert_eq!(retry.next(*event), *step, "{steps:?}");
            }
        }
    }
}
