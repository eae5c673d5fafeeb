//! What the demo's reset does to the proxy. No request of a real proxy comes here.

use std::path::PathBuf;
use std::sync::Arc;

use super::parts::Parts;
use crate::budget::Budget;
use crate::reuse::clear_cache;
use crate::telemetry::Activity;
use crate::tokens::TokenStore;
use crate::upstream::Upstream;
use crate::writes::Writes;

/// The parts that remember what Nadeo has answered.
#[derive(Clone)]
pub(crate) struct ProxyReset {
    activity: Arc<Activity>,
    budget: Arc<Budget>,
    tokens: Arc<TokenStore>,
    upstream: Arc<Upstream>,
    writes: Arc<Writes>,
    state_dir: Option<PathBuf>,
}

impl ProxyReset {
    pub(super) fn new(parts: &Parts, state_dir: Option<PathBuf>) -> Self {
        Self {
            activity: Arc::clone(&parts.activity),
            budget: Arc::clone(&parts.budget),
            tokens: Arc::clone(&parts.tokens),
            upstream: Arc::clone(&parts.upstream),
            writes: Arc::clone(&parts.writes),
            state_dir,
        }
    }

    /// Ends every hold and wait, and empties the cache. The pace, the tokens and the counts stay.
    pub(crate) async fn run(&self) -> Result<(), String> {
        self.budget.end_pause();
        self.tokens.end_backoffs();
        self.upstream.forget_failures();
        self.activity.forget_failures();
        clear_cache(&self.writes, self.state_dir.as_deref()).await
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use http::{HeaderValue, Request, StatusCode};
    use tokio::time::{Instant, sleep};

    use super::ProxyReset;
    use crate::harness::{Embedded, Network};
    use crate::simulator::{self, Fault, Options, Simulator};

    /// At the default `rate`.
    const GAP: Duration = Duration::from_millis(500);

    #[tokio::test(start_paused = true)]
    async fn requests_that_nadeo_told_to_wait_leave_at_the_reset_and_keep_the_pace() {
        for status in [
            StatusCode::TOO_MANY_REQUESTS,
            StatusCode::SERVICE_UNAVAILABLE,
        ] {
            let folder = tempfile::tempdir().unwrap();
            let mut settings = simulator::settings("http://simulator.invalid");
            settings.push(("state_dir", folder.path().display().to_string()));
            let nadeo = Simulator::new(Options::default());
            let clock = nadeo.clone();
            let wall = move || UNIX_EPOCH + clock.unix_time();
            let proxy = Embedded::start(&settings, &Network::new(nadeo.clone()), wall).unwrap();
            let ask = |n: u32| {
                let request = Request::get(format!("/api/token/club/mine?length={n}&offset=0"));
                let request = request.header("host", "localhost").body("".into());
                tokio::spawn(proxy.send(request.unwrap()))
            };
            let mut refusal = simulator::failure("live", status);
            let wait = HeaderValue::from_static("9");
            refusal.headers_mut().insert("retry-after", wait);
            let mut refusal = Some(Fault::Answer(refusal));
            nadeo.script(move |request| refusal.take_if(|_| !request.is_auth()));

            let waiting = [1, 2, 3].map(ask);
            while nadeo.seen().len() < 2 {
                sleep(GAP / 10).await;
            }
            // Long enough for the queue to fall asleep until the wait's end.
            sleep(2 * GAP).await;
            let reset = ProxyReset::new(&proxy.0.parts, Some(folder.path().into()));
            let reset_at = Instant::now();
            reset.run().await.unwrap();
            for request in waiting {
                assert_eq!(request.await.unwrap().unwrap().status(), 200);
            }
            assert!(reset_at.elapsed() < 4 * GAP, "{status}");
            assert!(nadeo.seen().is_sorted_by(|a, b| b.at - a.at >= GAP));
        }
    }
}
