//! One request of the month, and what must hold of its answer.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use nadeo_proxy::harness::Embedded;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::faults::Faults;
use super::promise::Promise;
use crate::support::*;

#[derive(Debug)]
pub(super) enum Question {
    Always401,
    EditClub(u64),
    Club(u64),
    CoreMaps(Vec<String>),
    LiveMaps(Vec<String>),
    Names(Vec<String>),
}

pub(super) struct Caller {
    pub(super) question: Question,

    pub(super) name: u8,
    pub(super) delay: Duration,
    /// `None` waits for as long as it takes.
    pub(super) patience: Option<Duration>,
    pub(super) reads_after: Duration,
    /// `None` while Nadeo's trouble excuses a failure.
    pub(super) success_owed: Option<Promise>,
    pub(super) faults: Arc<Mutex<Faults>>,
}

impl Question {
    pub(super) fn random(random: &mut Rng) -> Self {
        // Now and then, a list that is over Nadeo's limit.
        let len = if random.u32(..200) == 0 {
            130
        } else {
            random.usize(1..6)
        };
        let numbers: Vec<u64> = (0..len).map(|_| random.u64(..400)).collect();
        let ids = |id: fn(u64) -> String| numbers.iter().copied().map(id).collect();
        match random.u32(..400) {
            0 => Self::Always401,
            1..5 => Self::EditClub(numbers[0] % 20),
            5..100 => Self::Club(numbers[0] % 20),
            100..200 => Self::CoreMaps(ids(map_uid)),
            200..300 => Self::LiveMaps(ids(map_uid)),
            _ => Self::Names(ids(account_id)),
        }
    }

    pub(super) fn line(&self) -> String {
        match self {
            Self::Always401 => "/accounts/displayNames/".into(),
            Self::EditClub(id) => format!("POST {}/edit", club(id)),
            Self::Club(id) => club(id),
            Self::CoreMaps(uids) => format!("/maps/by-uid/?mapUidList={}", uids.join(",")),
            Self::LiveMaps(uids) => {
                format!("/api/token/map/get-multiple?mapUidList={}", uids.join(","))
            }
            Self::Names(ids) => format!(
                "/api/display-names?accountId[]={}",
                ids.join("&accountId[]=")
            ),
        }
    }

    /// For a list.
    pub(super) fn assert_items(&self, answer: &Value) {
        match self {
            Self::CoreMaps(uids) => assert_items(field(answer, "mapUid"), uids),
            Self::LiveMaps(uids) => assert_items(field(&answer["mapList"], "uid"), uids),
            Self::Names(ids) => assert_items(
                answer
                    .as_object()
                    .unwrap()
                    .keys()
                    .map(String::as_str)
                    .collect(),
                ids,
            ),
            _ => panic!("{self:?} asks for no list"),
        }
    }
}

impl Caller {
    /// The task gives whether an answer came and was checked.
    pub(super) fn spawn(self, proxy: &Embedded) -> JoinHandle<bool> {
        let line = self.question.line();
        // Clubs are live by default, and a stale one could not be seen.
        let terms = if matches!(self.question, Question::Club(_)) {
            "max-age=86400"
        } else {
            ""
        };
        let headers = [
            ("x-proxy-caller", &*self.name.to_string()),
            ("cache-control", terms),
        ];
        let response = proxy.open(request(&line, &headers, ""));
        tokio::spawn(async move {
            sleep(self.delay).await;
            let confirmed = self.confirmed_edition();
            let Ok(response) = timeout(self.patience.unwrap_or(secs(1800)), response).await else {
                assert!(self.patience.is_some(), "{line} waits for ever");
                return false;
            };
            let (head, body) = response.into_parts();
            sleep(self.reads_after).await;
            self.check(
                &http::Response::from_parts(head, body.await.unwrap()).into(),
                confirmed,
            )
        })
    }

    fn confirmed_edition(&self) -> u64 {
        let Question::Club(id) = self.question else {
            return 0;
        };
        self.faults.lock().confirmed.get(&id).copied().unwrap_or(0)
    }

    fn check(&self, reply: &Reply, confirmed: u64) -> bool {
        let question = &self.question;
        let expected = if matches!(question, Question::Always401) {
            401
        } else {
            200
        };
        if let Some(promise) = self.success_owed {
            promise.check(
                reply.status == expected,
                format_args!("{question:?} got {reply:?}"),
            );
        }
        let is_excused_page =
            self.success_owed.is_none() && reply.header("content-type") == "text/html";
        if reply.status != 200 || is_excused_page {
            return false;
        }
        let answer = reply.json();
        match question {
            Question::Always401 => panic!("it was answered"),
            Question::EditClub(id) => {
                assert_eq!(answer["id"], *id);
                let mut faults = self.faults.lock();
                let edition = faults.confirmed.entry(*id).or_default();
                *edition = answer["edition"].as_u64().unwrap().max(*edition);
            }
            Question::Club(id) => {
                assert_eq!(answer["id"], *id);
                let is_current = answer["edition"].as_u64() >= Some(confirmed);
                Promise::AReadSeesEveryWrite.check(is_current, answer);
            }
            _ => question.assert_items(&answer),
        }
        true
    }
}

fn field<'a>(items: &'a Value, name: &str) -> Vec<&'a str> {
    let items = items.as_array().unwrap().iter();
    items.map(|item| item[name].as_str().unwrap()).collect()
}

fn assert_items(mut got: Vec<&str>, asked: &[String]) {
    got.sort_unstable();
    let asked: BTreeSet<&str> = asked.iter().map(String::as_str).collect();
    Promise::TheSameAnswerOnEveryPath.check(
        got.iter().eq(&asked),
        "a list is not whole, or holds another's items",
    );
}
