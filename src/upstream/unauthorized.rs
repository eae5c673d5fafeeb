//! What a 401 means. It may be a bad token, a route that is closed to the account, or a stray.
//!
//! A later success clears the token. If there is none, probes find out. A bad token is replaced,
//! and with a good one the request goes once more. Probes that fail in another way show nothing,
//! so the request goes again and starts another round.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Upstream;
use super::call::Call;
use super::callers::unless_gone;
use super::class::Class;
use super::error::UpstreamError;
use super::health::{PROBE_INTERVAL, RequestNumber};
use super::retry::Retry;
use crate::budget::Requeue;
use crate::nadeo::Audience;
use crate::tokens::{AccessToken, Serial, TokenError};

/// The first new token may come from another process, or be revoked in its turn.
const MAX_NEW_TOKENS: u32 = 2;
/// A token that so many rounds of probes cannot judge is replaced.
const MAX_ROUNDS: u32 = 3;
/// A closed route beside a broken probe costs one token in this time, and not one a request.
const GUESS_INTERVAL: Duration = Duration::from_mins(10);
const MAX_ROUTES: usize = 2048;

/// What answers have shown of one audience's token.
#[derive(Default)]
pub(super) struct TokenCheck {
    evidence: Mutex<Evidence>,
    /// Held while the token is probed, so that one request finds out for all.
    probing: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Evidence {
    /// The last request that worked, and when.
    worked: Option<(RequestNumber, Instant)>,
    /// The last request to leave before the token was judged bad.
    rejected: RequestNumber,
    /// Since the last success. They are counted here too, since a tool may give up between them.
    unjudged: Option<Rounds>,
    /// By [`Call::route_hash`].
    routes: HashMap<u64, RouteEvidence>,
}

/// Rounds of probes that brought no verdict.
#[derive(Clone, Copy)]
struct Rounds {
    token: Serial,
    count: u32,
    /// The last request to leave before the last of them.
    after: RequestNumber,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Good,
    Bad,
    Unknown,
}

#[derive(Default)]
struct RouteEvidence {
    has_worked: bool,
    /// A good token, to which it answered 401.
    own_401: Option<Serial>,
    /// When its 401 cost a token with no verdict, unless it has worked since.
    guessed: Option<Instant>,
}

/// What one request's 401s have led to so far.
#[derive(Default)]
pub(super) struct Past401s {
    new_tokens: u32,
    /// Bounds the request, whatever other requests do to [`Evidence::unjudged`].
    unjudged_rounds: u32,
    /// The good token with which it was sent again.
    resent_with: Option<Serial>,
}

impl Retry<'_> {
    /// Whether request `number` is to be sent again.
    pub(super) async fn after_401(
        &mut self,
        token: &AccessToken,
        mut number: RequestNumber,
    ) -> Result<bool, UpstreamError> {
        let Self { upstream, call, .. } = *self;
        let evidence = &upstream.token_check(call).evidence;
        if self.past_401s.resent_with == Some(token.serial) {
            evidence.lock().route(call).own_401 = Some(token.serial);
            return Ok(false);
        }
        if self.past_401s.new_tokens == MAX_NEW_TOKENS {
            return Ok(false);
        }
        loop {
            let verdict = upstream.probe_token(call, token, number, &self.requeue);
            match verdict.await? {
                Verdict::Good => {
                    self.past_401s.resent_with = Some(token.serial);
                    return Ok(evidence.lock().route(call).own_401 != Some(token.serial));
                }
                Verdict::Bad => break,
                Verdict::Unknown => self.past_401s.unjudged_rounds += 1,
            }
            let mut evidence = evidence.lock();
            let rounds = evidence
                .rounds(token.serial)
                .max(self.past_401s.unjudged_rounds);
            let guessed = &mut evidence.route(call).guessed;
            if guessed.is_some_and(|at| at.elapsed() < GUESS_INTERVAL) {
                return Ok(false);
            }
            if rounds >= MAX_ROUNDS {
                *guessed = Some(Instant::now());
                break;
            }
            if self.can_replay {
                return Ok(true);
            }
            number = upstream.health.last_sent();
        }
        upstream.reject_token(call.api().audience(), token);
        self.past_401s.new_tokens += 1;
        self.past_401s.unjudged_rounds = 0;
        let replaced = upstream.tokens.wait_for_accepted(call.api().audience());
        let Err(error) = unless_gone(self.callers, replaced).await else {
            return Ok(true);
        };
        if let UpstreamError::Token(TokenError::Failing(..) | TokenError::Expired(_)) = error {
            upstream.health.note_dead_token(call, token);
            upstream.health.save().await;
        }
        match error {
            // The token is at fault, so the caller hears why there is no other.
            UpstreamError::Token(TokenError::Failing(..)) => Err(error),
            _ => Ok(false),
        }
    }
}

impl Upstream {
    pub(super) fn note_success(&self, call: &Call, number: RequestNumber) {
        let mut evidence = self.token_check(call).evidence.lock();
        let route = evidence.route(call);
        route.has_worked = true;
        route.guessed = None;
        evidence.unjudged = None;
        evidence.worked = evidence.worked.max(Some((number, Instant::now())));
        if number > evidence.rejected {
            self.tokens.accept(call.api().audience());
        }
    }

    /// For an API that is down because it turns down the token with this digest.
    pub(super) async fn replace_dead_token(
        &self,
        call: &Call,
        token: Arc<AccessToken>,
        dead: u64,
    ) -> Result<(), UpstreamError> {
        let audience = call.api().audience();
        // A new process has yet to hear of it, and may have a new password.
        if token.digest() == dead {
            self.reject_token(audience, &token);
        }
        let token = self.tokens.wait_for_accepted(audience).await?;
        self.health.note_token(call.api(), &token);
        Ok(())
    }

    /// One round. It goes on if the caller hangs up, so that the next need not ask.
    async fn probe_token(
        &self,
        call: &Call,
        token: &AccessToken,
        number: RequestNumber,
        requeue: &Requeue,
    ) -> Result<Verdict, UpstreamError> {
        let TokenCheck { evidence, probing } = self.token_check(call);
        let _turn = probing.lock().await;
        let known = || self.known_verdict(call, token, number);
        let after = self.health.last_sent();
        let mut all_got_401 = true;
        for probe in self.token_probes(call) {
            if let Some(verdict) = known() {
                return Ok(verdict);
            }
            let mut got_401 = false;
            if !self.health.is_asked_to_wait(&probe) {
                let attempt = self
                    .send_probe(self.slot_for_probe(requeue).await?, &probe)
                    .await;
                got_401 = attempt.is_some_and(|attempt| attempt.class == Class::Unauthorized);
            }
            // A route that has never worked may be closed to the account.
            if got_401 && evidence.lock().route(&probe).has_worked {
                return Ok(known().unwrap_or(Verdict::Bad));
            }
            all_got_401 &= got_401;
        }
        if let Some(verdict) = known().or(all_got_401.then_some(Verdict::Bad)) {
            return Ok(verdict);
        }
        let (mut evidence, token) = (evidence.lock(), token.serial);
        let count = evidence.rounds(token) + 1;
        evidence.unjudged = Some(Rounds {
            token,
            count,
            after,
        });
        Ok(Verdict::Unknown)
    }

    /// On the token of request `number`, if there is no need for another probe.
    fn known_verdict(
        &self,
        call: &Call,
        token: &AccessToken,
        number: RequestNumber,
    ) -> Option<Verdict> {
        let audience = call.api().audience();
        let current = self.tokens.current(audience).ok().map(|token| token.serial);
        if current != Some(token.serial)
            || self.tokens.is_rejected(audience, token)
            || self.health.is_dead(call.api(), token)
        {
            return Some(Verdict::Bad);
        }
        let mut evidence = self.token_check(call).evidence.lock();
        if evidence.clears(call, token.serial, number) {
            return Some(Verdict::Good);
        }
        // Another request's round counts for this one too, if it began later.
        evidence
            .unjudged
            .filter(|rounds| rounds.after >= number)
            .map(|_| Verdict::Unknown)
    }

    /// The keeper replaces it, whether or not anyone still waits.
    fn reject_token(&self, audience: Audience, token: &AccessToken) {
        let evidence = &self.token_checks[audience as usize].evidence;
        evidence.lock().rejected = self.health.last_sent();
        self.tokens.reject(audience, token);
    }

    fn token_check(&self, call: &Call) -> &TokenCheck {
        &self.token_checks[call.api().audience() as usize]
    }

    /// Only the demo's reset does this.
    pub(crate) fn forget_failures(&self) {
        self.health.forget();
        for check in &self.token_checks {
            *check.evidence.lock() = Evidence::default();
        }
    }
}

impl Evidence {
    fn route(&mut self, call: &Call) -> &mut RouteEvidence {
        if self.routes.len() >= MAX_ROUTES {
            self.routes.clear();
        }
        self.routes.entry(call.route_hash()).or_default()
    }

    fn rounds(&self, token: Serial) -> u32 {
        let rounds = self.unjudged.filter(|rounds| rounds.token == token);
        rounds.map_or(0, |rounds| rounds.count)
    }

    /// Whether request `number` got its 401 in spite of a good token. A route that has only ever
    /// answered 401 is believed for a while, so that a scan of it stays cheap.
    fn clears(&mut self, call: &Call, token: Serial, number: RequestNumber) -> bool {
        let Some((worked, at)) = self.worked else {
            return false;
        };
        let route = self.route(call);
        let is_closed = route.own_401 == Some(token) && !route.has_worked;
        worked > number || (is_closed && at.elapsed() < PROBE_INTERVAL)
    }
}
