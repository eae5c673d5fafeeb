//! An audience's newest tokens, and when they run out.
//!
//! A token's times are on Nadeo's clock, which the host's may be hours away from. So only their
//! differences are used, counted from when we asked for the token.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::credentials::TokenSource;
use crate::clock::Moment;
use crate::nadeo::Jwt;

/// What a token with no `exp` is taken to last.
pub(super) const ACCESS_LIFE: Duration = Duration::from_hours(1);
const REFRESH_LIFE: Duration = Duration::from_hours(24);
/// Clocks that differ by less are taken to agree.
pub(super) const CLOCK_SLACK: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub(super) jwt: Arc<Jwt>,
    pub(super) expires: Moment,
}

/// An access token, and the refresh token that renews it. The stored formats call it a chain.
#[derive(Clone, Debug, Default)]
pub(crate) struct TokenPair {
    pub(super) access: Option<Token>,
    pub(super) refresh: Option<Token>,
    pub(super) issued_at: Moment,
    pub(super) renew_at: Moment,
    /// Of two pairs under one key, the higher stamp is the newer. Zero is what the user pasted.
    pub(crate) stamp: u64,
}

/// When a token was asked for and received, and the best guess at the `iat` of one that has none.
#[derive(Clone, Copy)]
pub(super) struct Receipt {
    pub(super) asked: Moment,
    pub(super) received: Moment,
    pub(super) unix: i64,
}

impl Token {
    fn new(jwt: Jwt, issued_at: Moment, life: Duration) -> Self {
        // Covers the rounding of `iat` to seconds, and a request's time on the way.
        let margin = (life / 10)
            .clamp(Duration::from_millis(1100), Duration::from_secs(10))
            .min(life / 3);
        Self {
            jwt: jwt.into(),
            expires: issued_at + (life - margin),
        }
    }

    pub(super) fn is_live(&self, now: Moment) -> bool {
        now < self.expires
    }
}

/// The time from a token's `iat` to another of its claims.
pub(super) fn until(jwt: &Jwt, claim: &str, unix: i64) -> Option<Duration> {
    let seconds = jwt.claims.time(claim)? - jwt.claims.time("iat").unwrap_or(unix);
    Some(Duration::from_secs(seconds.max(0).unsigned_abs()))
}

impl TokenPair {
    /// The age of a pasted token can only be judged on the host's clock.
    pub(super) fn pasted(source: &TokenSource, now: Moment, unix: i64) -> Self {
        let age = |jwt: &Jwt| unix - jwt.claims.time("iat").unwrap_or(unix);
        let receipt = |jwt: &Jwt| {
            let issued_at = now - Duration::from_secs(age(jwt).max(0).unsigned_abs());
            Receipt {
                asked: issued_at,
                received: issued_at,
                unix,
            }
        };
        let mut pair = Self::default();
        if let Some(jwt) = &source.refresh {
            pair.set_refresh(jwt.clone(), receipt(jwt));
        }
        // One from the future shows that the clock is wrong, so prefer a token of known age.
        let can_renew = source.refresh.is_some() || source.login.is_some();
        let trusted = |jwt: &&Jwt| !can_renew || -age(jwt) <= CLOCK_SLACK.as_secs().cast_signed();
        if let Some(jwt) = source.access.as_ref().filter(trusted) {
            pair.set_access(
                jwt.clone(),
                until(jwt, "exp", unix).unwrap_or(ACCESS_LIFE),
                receipt(jwt),
            );
        }
        Self { stamp: 0, ..pair }
    }

    /// Whether a login or a refresh has ever given it a token.
    pub(super) fn was_renewed(&self) -> bool {
        self.stamp > 0
    }

    pub(super) fn has_access(&self, jwt: &Jwt) -> bool {
        self.access
            .as_ref()
            .is_some_and(|token| token.jwt.expose() == jwt.expose())
    }

    pub(super) fn set_access(&mut self, jwt: Jwt, life: Duration, receipt: Receipt) {
        let rat = until(&jwt, "rat", receipt.unix).filter(|rat| !rat.is_zero() && *rat < life);
        // The floor keeps an early `rat` from turning into a refresh loop.
        let after = rat.unwrap_or(life / 2).max(life / 60);
        let jitter = ((life - after) / 20)
            .min(Duration::from_mins(1))
            .mul_f64(fastrand::f64());
        self.restamp(&jwt, receipt);
        let token = Token::new(jwt, receipt.asked, life);
        // Counted from the receipt, so that Nadeo's clock has surely passed `rat`.
        self.renew_at = (receipt.received + after + jitter).min(token.expires);
        self.issued_at = receipt.asked;
        self.access = Some(token);
    }

    pub(super) fn set_refresh(&mut self, jwt: Jwt, receipt: Receipt) {
        let life = until(&jwt, "exp", receipt.unix).unwrap_or(REFRESH_LIFE);
        self.restamp(&jwt, receipt);
        self.refresh = Some(Token::new(jwt, receipt.asked, life));
    }

    /// Follows Nadeo's clock, which all processes share, and never goes back. The random part
    /// orders two logins made in the same second.
    fn restamp(&mut self, jwt: &Jwt, receipt: Receipt) {
        let issued = jwt
            .claims
            .time("iat")
            .unwrap_or(receipt.unix)
            .unsigned_abs();
        self.stamp = (issued * 1000 + fastrand::u64(..900)).max(self.stamp.saturating_add(1));
    }

    /// `epoch_ms` is what the clock shared with the future reader says at `now`.
    pub(crate) fn save(&self, now: Moment, epoch_ms: i64) -> Saved {
        let at = |moment: Moment| moment.to_millis(now, epoch_ms);
        let token = |token: &Token| SavedToken {
            token: token.jwt.expose().to_owned(),
            expires_ms: at(token.expires),
        };
        Saved {
            stamp: self.stamp,
            born_ms: at(self.issued_at),
            renew_at_ms: at(self.renew_at),
            access: self.access.as_ref().map(token),
            refresh: self.refresh.as_ref().map(token),
        }
    }
}

/// A pair as it is stored. This is a released format: see docs/internals/formats.md.
#[derive(Serialize, Deserialize)]
pub(crate) struct Saved {
    pub(super) stamp: u64,
    born_ms: i64,
    renew_at_ms: i64,
    access: Option<SavedToken>,
    refresh: Option<SavedToken>,
}

#[derive(Serialize, Deserialize)]
struct SavedToken {
    token: String,
    expires_ms: i64,
}

impl Saved {
    pub(crate) fn restore(&self, now: Moment, epoch_ms: i64) -> TokenPair {
        let at = |ms| Moment::from_millis(ms, now, epoch_ms);
        let token = |saved: &SavedToken| {
            let jwt = Jwt::decode(&saved.token).or_else(|| Jwt::opaque(&saved.token))?;
            Some(Token {
                jwt: jwt.into(),
                expires: at(saved.expires_ms),
            })
        };
        // Saved in the future: the clock was set back, and the token may be of any age.
        let of_known_age = at(self.born_ms) <= now + CLOCK_SLACK;
        TokenPair {
            access: if of_known_age {
                self.access.as_ref().and_then(token)
            } else {
                None
            },
            refresh: self.refresh.as_ref().and_then(token),
            issued_at: at(self.born_ms),
            renew_at: at(self.renew_at_ms),
            stamp: self.stamp,
        }
    }

    /// When the last of its tokens runs out.
    pub(crate) fn ends_ms(&self) -> i64 {
        self.access
            .iter()
            .chain(&self.refresh)
            .map(|token| token.expires_ms)
            .max()
            .unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn pair(claims: serde_json::Value) -> TokenPair {
        let mut pair = TokenPair::default();
        let receipt = Receipt {
            asked: Moment::default(),
            received: Moment::default(),
            unix: 5,
        };
        pair.set_access(Jwt::with(claims), ACCESS_LIFE, receipt);
        pair
    }

    #[test]
    fn renewal_comes_shortly_after_rat_or_else_at_half_life() {
        for (claims, earliest) in [
            (json!({"iat": 90_000, "rat": 90_600}), 600),
            (json!({"iat": 90_000}), 1800),
            (json!({"iat": 90_000, "rat": 80_000}), 1800),
            (json!({"iat": 90_000, "rat": 99_000}), 1800),
            (json!({"iat": 90_000, "rat": 90_001}), 60),
        ] {
            let after = pair(claims).renew_at.since(Moment::default()).as_secs();
            assert!(
                (earliest..=earliest + 60).contains(&after),
                "{after} s, not {earliest} s"
            );
        }
    }

    #[test]
    fn a_saved_token_ages_while_stored_and_is_dropped_if_the_clock_went_back() {
        let now = Moment::default();
        let saved = pair(json!({})).save(now, 1_000_000);
        assert_eq!(
            saved
                .restore(now, 1_590_000)
                .access
                .unwrap()
                .expires
                .since(now)
                .as_secs(),
            3000
        );
        assert!(saved.restore(now, 0).access.is_none());
    }
}
