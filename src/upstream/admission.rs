//! The waits before a request leaves: for a token, for a slot, and while its API or route is held.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::Upstream;
use super::call::Call;
use super::error::UpstreamError;
use super::health::{Cause, NextStep};
use crate::budget::{Requeue, SHORT_PAUSE, Slot, Stage, Ticket, TicketTerms};

/// Another process may have the answer that a request waits for, and only the file tells.
const POLL: Duration = Duration::from_millis(100);

/// The end of the first wait of each kind that a request has met. It waits no longer than that.
#[derive(Default)]
struct Patience {
    asked_wait: Option<Instant>,
    answer: Option<Instant>,
}

impl Upstream {
    /// So that no slot goes to a request that could not be sent.
    pub(crate) async fn wait_for_token(&self, call: &Call) -> Result<(), UpstreamError> {
        if call.uses_callers_auth {
            return Ok(());
        }
        let token = self.tokens.wait(call.api().audience()).await?;
        if let NextStep::Held(hold) = self.health.step(call)
            && let Cause::DeadToken(dead) = hold.cause
        {
            Box::pin(self.replace_dead_token(call, token, dead)).await?;
        }
        Ok(())
    }

    /// A place in the caller's lane, or the reason at once. The time that it has `waited`
    /// elsewhere counts towards `max_wait`.
    pub(crate) fn enqueue(&self, call: &Call, waited: Duration) -> Result<Ticket, UpstreamError> {
        let payers = vec![call.payer.clone()];
        let since = Instant::now();
        self.enqueue_at(call, Stage::New, Requeue { since, payers }, waited)
    }

    /// A request, or a part of one, that has had a slot gets its old place.
    pub(crate) fn enqueue_at(
        &self,
        call: &Call,
        stage: Stage,
        requeue: Requeue,
        waited: Duration,
    ) -> Result<Ticket, UpstreamError> {
        let wait = Patience::default().wait_for(self.health.step(call))?;
        let terms = TicketTerms {
            stage,
            requeue,
            max_wait: self.budget.max_wait.saturating_sub(waited),
            is_suspended: wait.is_some(),
        };
        Ok(self.budget.enqueue(terms)?)
    }

    /// A request that is held gives its turns to others, or is refused at once.
    pub(crate) async fn wait_for_slot(
        &self,
        mut ticket: Ticket,
        call: &Call,
    ) -> Result<Slot, UpstreamError> {
        if let Ticket::Granted(Some(slot)) = ticket {
            return Ok(slot);
        }
        let mut patience = Patience::default();
        loop {
            let wait = patience.wait_for(self.health.step(call));
            let until = wait.inspect_err(|_| ticket.withdraw())?;
            match until {
                Some(_) => ticket.suspend(),
                None => ticket.resume(),
            }
            tokio::select! {
                biased;
                slot = ticket.slot() => return Ok(slot?),
                () = self.health.changed(call.api()) => {}
                () = sleep_until(until.unwrap_or_else(Instant::now)), if until.is_some() => {}
            }
        }
    }
}

impl Patience {
    /// `None` if the request may go, and otherwise when to look again.
    fn wait_for(&mut self, step: NextStep) -> Result<Option<Instant>, UpstreamError> {
        match step {
            NextStep::Send | NextStep::TryRoute | NextStep::TryAfterWait | NextStep::Probe => {
                Ok(None)
            }
            NextStep::AwaitAnswer(until, hold) => {
                let now = Instant::now();
                match hold {
                    Some(hold) if *self.answer.get_or_insert(until) <= now => {
                        Err(UpstreamError::Held(hold))
                    }
                    _ => Ok(Some(until.min(now + POLL))),
                }
            }
            NextStep::Held(hold) => {
                // A short Retry-After: queue the request instead of failing it.
                let limit = *self.asked_wait.get_or_insert(Instant::now() + SHORT_PAUSE);
                if hold.is_retry_after && hold.until <= limit {
                    Ok(Some(hold.until))
                } else {
                    Err(UpstreamError::Held(hold))
                }
            }
        }
    }
}
