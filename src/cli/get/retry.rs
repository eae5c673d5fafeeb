//! Asks for a page or for names until the answer can be used, and tells the user why it waits.

use std::cell::Cell;
use std::pin::pin;
use std::time::Duration;

use humantime::format_duration;
use tokio::time::{Instant, sleep, timeout};

use super::requester::{Answer, Failure, FailureKind, Header, Requester};
use crate::cli::console::note;
use crate::cli::typed_path::TypedPath;
use crate::nadeo::Api;

const LOW_PRIORITY: Header = ("x-proxy-priority", "low");
pub(super) const NO_CACHE: Header = ("cache-control", "no-cache");
/// The proxy keeps the pace. These pauses keep a failing URL from using all of it.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// For a URL that fails while its API is up.
const MAX_OWN_FAILURES: u32 = 3;
/// Alone, a request waits a second or two for its slot.
const LONG_WAIT: Duration = Duration::from_secs(4);

pub(super) struct Retrier<'a> {
    requester: &'a Requester,
    max_wait: Duration,
    is_low_priority: bool,
    has_explained_priority: Cell<bool>,
}

impl<'a> Retrier<'a> {
    pub(super) fn new(requester: &'a Requester, max_wait: Duration, is_low_priority: bool) -> Self {
        Self {
            requester,
            max_wait,
            is_low_priority,
            has_explained_priority: Cell::new(false),
        }
    }

    /// What `read` makes of the first answer that it accepts.
    pub(super) async fn get<T>(
        &self,
        target: &TypedPath,
        mut cache_control: Option<Header>,
        mut read: impl FnMut(&Answer) -> Result<T, Failure>,
    ) -> Result<T, String> {
        let started = Instant::now();
        let max_wait = format_duration(self.max_wait);
        let mut pause = FIRST_PAUSE;
        let mut own_failures = 0;
        loop {
            let answer = self.fetch(target, cache_control).await;
            let Failure { message, kind } = match answer.and_then(|answer| read(&answer)) {
                Ok(value) => return Ok(value),
                Err(failure) => failure,
            };
            let mut retry_after = None;
            match kind {
                FailureKind::Permanent => return Err(message),
                FailureKind::Temporary(wait) => retry_after = wait,
                // The last try is kept until the API is known to be up.
                FailureKind::Unclear if own_failures + 2 == MAX_OWN_FAILURES => {
                    own_failures += u32::from(self.is_up(target.origin.api()).await);
                }
                FailureKind::Unclear => own_failures += 1,
            }
            if own_failures == MAX_OWN_FAILURES {
                return Err(message);
            }
            let time_left = self.max_wait.saturating_sub(started.elapsed());
            if time_left.is_zero() {
                return Err(format!("gave up after `max_wait` ({max_wait}): {message}"));
            }
            if pause == FIRST_PAUSE {
                let cause = message.lines().next().unwrap_or_default();
                note(format_args!(
                    "nadeo-proxy: waiting to ask again, for up to {max_wait}: {cause}"
                ));
            }
            let wait = retry_after.unwrap_or(pause).max(FIRST_PAUSE);
            sleep(wait.min(time_left)).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
            // The cache may have kept the bad answer.
            cache_control.get_or_insert(NO_CACHE);
        }
    }

    /// The proxy finds an outage only after more failures than one URL is allowed here.
    async fn is_up(&self, api: Api) -> bool {
        let probe = TypedPath::parse(api.probe_target()).expect("a probe's target is a path");
        let failure = match self.fetch(&probe, Some(NO_CACHE)).await {
            Ok(answer) if answer.head.status.is_success() && answer.is_json() => return true,
            Ok(answer) => answer.failure(""),
            Err(failure) => failure,
        };
        // Such as a route that this client may not use, which is no sign of an outage.
        failure.kind == FailureKind::Permanent
    }

    async fn fetch(
        &self,
        target: &TypedPath,
        cache_control: Option<Header>,
    ) -> Result<Answer, Failure> {
        let priority = self.is_low_priority.then_some(LOW_PRIORITY);
        let headers: Vec<_> = priority.into_iter().chain(cache_control).collect();
        let mut sending = pin!(self.requester.send(target, &headers, None));
        let response = match timeout(LONG_WAIT, &mut sending).await {
            Ok(response) => response,
            Err(_) => {
                self.explain_priority();
                sending.await
            }
        };
        Answer::read(response?).await
    }

    fn explain_priority(&self) {
        if self.is_low_priority && !self.has_explained_priority.replace(true) {
            note(
                "nadeo-proxy: waiting for its turn, or for Nadeo; an export has low priority, so it is slow while other tools are busy",
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::UNIX_EPOCH;

    use http::StatusCode;

    use super::*;
    use crate::harness::{Embedded, Network};
    use crate::simulator::{self, Fault, Options, Simulator, answer};

    const MAX_WAIT: Duration = Duration::from_mins(5);
    const OUTAGES: [fn() -> Fault; 5] = [
        || Fault::Answer(simulator::failure("live", StatusCode::BAD_GATEWAY)),
        || {
            Fault::Answer(simulator::failure(
                "live",
                StatusCode::INTERNAL_SERVER_ERROR,
            ))
        },
        || Fault::Answer(answer(503, &[("retry-after", "20")], "")),
        || {
            Fault::Answer(answer(
                200,
                &[("content-type", "text/html")],
                "<p>Back soon",
            ))
        },
        || Fault::Drop,
    ];

    /// At the default pace.
    fn start_proxy(nadeo: &Simulator) -> Embedded {
        let mut settings = simulator::settings("http://simulator.invalid");
        settings.push(("state_dir", String::new()));
        let clock = nadeo.clone();
        let wall = move || UNIX_EPOCH + clock.unix_time();
        Embedded::start(&settings, &Network::new(nadeo.clone()), wall).unwrap()
    }

    async fn get_page(proxy: &Embedded) -> Result<(), String> {
        let requester = Requester::new(proxy.0.proxy.clone(), None);
        let target = TypedPath::parse("/api/token/club/1/member?length=5&offset=0").unwrap();
        let read = |answer: &Answer| match answer.head.status {
            StatusCode::OK if answer.is_json() => Ok(()),
            _ => Err(answer.failure("no page")),
        };
        let retrier = Retrier::new(&requester, MAX_WAIT, true);
        retrier.get(&target, None, read).await
    }

    /// Asks for a page while Nadeo is down for `span`. Gives the outcome, the time that it took,
    /// and the number of requests.
    async fn during_outage(
        fault: fn() -> Fault,
        span: Duration,
        hits_logins: bool,
    ) -> (Result<(), String>, Duration, usize) {
        let nadeo = Simulator::new(Options::default());
        let started = Instant::now();
        nadeo.script(move |seen| {
            (started.elapsed() < span && (hits_logins || !seen.is_auth())).then(fault)
        });
        let outcome = get_page(&start_proxy(&nadeo)).await;
        (outcome, started.elapsed(), nadeo.seen().len())
    }

    #[tokio::test(start_paused = true)]
    async fn a_login_that_has_worked_may_be_refused_for_a_moment_but_not_for_long() {
        for (seconds, goes_on) in [(10, true), (3600, false)] {
            let nadeo = Simulator::new(Options::default());
            let proxy = start_proxy(&nadeo);
            get_page(&proxy).await.unwrap();
            nadeo.revoke_all();
            let started = Instant::now();
            nadeo.script(move |seen| {
                let refusal =
                    || Fault::Answer(simulator::failure("core", StatusCode::UNAUTHORIZED));
                (seen.is_auth() && started.elapsed().as_secs() < seconds).then(refusal)
            });
            let outcome = get_page(&proxy).await;
            assert_eq!(outcome.is_ok(), goes_on, "{outcome:?}");
            assert!(started.elapsed() < MAX_WAIT / 2, "{outcome:?}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_minute_of_any_outage_is_waited_out_with_few_requests() {
        for (n, fault) in OUTAGES.into_iter().enumerate() {
            for hits_logins in [false, true] {
                let (outcome, took, sent) =
                    during_outage(fault, Duration::from_mins(1), hits_logins).await;
                assert_eq!(outcome, Ok(()), "{n} {hits_logins}");
                assert!(took.as_secs() < 130 && sent <= 30, "{n}: {took:?}, {sent}");
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_longer_one_is_given_up_after_max_wait() {
        for (n, fault) in OUTAGES.into_iter().enumerate() {
            let (outcome, took, _) = during_outage(fault, Duration::from_hours(1), false).await;
            let problem = outcome.unwrap_err();
            assert!(
                problem.starts_with("gave up after `max_wait` (5m)"),
                "{n}: {problem}"
            );
            assert!((300..315).contains(&took.as_secs()), "{n}: {took:?}");
        }
    }
}
