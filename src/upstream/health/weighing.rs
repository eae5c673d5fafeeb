//! When an answer shows less of its API than its class says, or more. No I/O.

use super::hold::Cause;
use crate::upstream::class::{Class, Sign};

#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    /// Set if the API fails for the sake of the very token that was sent.
    pub(super) dead_token: Option<Cause>,
    pub(super) needs_token: bool,
    /// A request that left later has had a good answer.
    pub(super) is_overtaken: bool,
}

impl Circumstances {
    pub(super) fn weigh(self, class: Class) -> Sign {
        match (class.sign(), self.dead_token) {
            // No other token can be had, so these 401s would go on at the full rate.
            (_, Some(cause)) if class == Class::Unauthorized => Sign::Fails(cause),
            // A public route answers a banned account too.
            (Sign::Works, _) if !self.needs_token => Sign::Unknown,
            // It may be a late timeout from an outage that is over.
            (Sign::Fails(_), _) if self.is_overtaken => Sign::Unknown,
            (sign, _) => sign,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn circumstances_change_only_what_they_bear_on() {
        let dead = Cause::DeadToken(7);
        for (class, dead_token, needs_token, is_overtaken, sign) in [
            (Class::Unauthorized, None, true, false, Sign::Works),
            (
                Class::Unauthorized,
                Some(dead),
                true,
                true,
                Sign::Fails(dead),
            ),
            (Class::Data, Some(dead), true, true, Sign::Works),
            (Class::Data, None, false, false, Sign::Unknown),
            (
                Class::Silent,
                None,
                false,
                false,
                Sign::Fails(Cause::Silence),
            ),
            (Class::Silent, None, true, true, Sign::Unknown),
            (Class::Unreachable, None, true, true, Sign::NotSent),
        ] {
            let circumstances = Circumstances {
                dead_token,
                needs_token,
                is_overtaken,
            };
            assert_eq!(circumstances.weigh(class), sign, "{class:?}");
        }
    }
}
