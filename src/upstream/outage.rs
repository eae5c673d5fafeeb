//! The task that asks the controls when an API is in doubt, and sees an outage through.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use tokio::time::{Instant, sleep, timeout};

use super::call::Call;
use super::control::BELIEVED_FOR;
use super::evidence::failure;
use super::exchange::Upstream;
use crate::budget::{Cause, Hold, Scope};
use crate::nadeo::Api;

const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_mins(1);
/// A ban lasts long, and knocking may prolong it.
const LONGEST_WAIT_IF_BANNED: Duration = Duration::from_mins(5);
/// A hold outlasts the wait for the next control by this much, and so ends soon after this process.
const MARGIN: Duration = Duration::from_secs(1);
/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::upstream::prober";

impl Upstream {
    /// Runs for ever.
    pub(crate) async fn watch(self: Arc<Self>, api: Api) {
        let mut in_doubt = self.in_doubt[api as usize].subscribe();
        while in_doubt.wait_for(|doubt| *doubt).await.is_ok() {
            let mut cause = None;
            for control in self.controls(api) {
                if *in_doubt.borrow() {
                    cause = self.fails(&control).await.or(cause);
                }
            }
            // Any good answer, a control's or a caller's, has ended the doubt.
            let Some(cause) = cause.filter(|_| *in_doubt.borrow()) else {
                self.set_doubt(api, false);
                sleep(BELIEVED_FOR).await;
                continue;
            };
            let retry_at = self.evidence.lock().apis[api as usize].retry_at.take();
            if let (Cause::Status(503), Some(until)) = (cause, retry_at) {
                self.hold(api, Scope::Api, StatusCode::SERVICE_UNAVAILABLE, until);
            }
            if self.evidence.lock().apis[api as usize].keeps_failing() {
                self.see_outage_through(api, cause).await;
            }
            self.set_doubt(api, false);
        }
    }

    /// Each wait is as long as the outage has lasted, so its end is noticed within its own length.
    async fn see_outage_through(&self, api: Api, mut cause: Cause) {
        let began = Instant::now();
        let mut in_doubt = self.in_doubt[api as usize].subscribe();
        for (round, control) in self.controls(api).iter().cycle().enumerate() {
            let longest = match cause {
                Cause::Status(403) => LONGEST_WAIT_IF_BANNED,
                _ => LONGEST_WAIT,
            };
            // The hold must outlast a pause, behind which the control would wait.
            let wait = began.elapsed().clamp(FIRST_WAIT, longest);
            let wait = wait.max(self.budget.paused_for());
            if let Some(hold) = self.hold_outage(api, cause, wait).filter(|_| round == 0) {
                tracing::warn!(target: LOG_TARGET, "{hold}");
            }
            let _ = timeout(wait, in_doubt.wait_for(|doubt| !doubt)).await;
            if *in_doubt.borrow() {
                self.hold_outage(api, cause, self.settings.timeout);
                cause = self.fails(control).await.unwrap_or(cause);
            }
            if !*in_doubt.borrow() {
                break;
            }
        }
        tracing::info!(target: LOG_TARGET, "requests go to {} again", api.title());
    }

    fn hold_outage(&self, api: Api, cause: Cause, span: Duration) -> Option<Hold> {
        let until = Instant::now() + span + MARGIN;
        self.evidence.lock().apis[api as usize].outage = Some((cause, until));
        self.renew_outage_holds(api)
    }

    /// Brings the holds into line with the evidence, and gives one of them.
    pub(super) fn renew_outage_holds(&self, api: Api) -> Option<Hold> {
        let holds = self.evidence.lock().apis[api as usize].holds(api, Instant::now());
        self.budget
            .replace_holds(|hold| hold.api == api && !hold.is_asked, &holds);
        holds.first().copied()
    }

    /// `None` if the control works, or proves nothing. It honours the waits that Nadeo asked for.
    async fn fails(&self, control: &Call) -> Option<Cause> {
        let hold = self.budget.hold_on(control.destination(), Instant::now());
        if hold.is_some_and(|hold| hold.is_asked) {
            return None;
        }
        self.ready(control.api()).await.ok()?;
        self.budget.enqueue_urgent().wait().await.ok()?;
        failure(&self.send_control(control).await?)
    }
}
