//! One run of the test: the IDs found so far, and the ways to check a route.
//!
//! A target is written with `{name}` for each ID that an earlier answer must have given.

use std::collections::{BTreeSet, HashMap};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::reader::{POSTS_THAT_READ, Reader, api_of};
use super::report::{Difference, Report, kind_of};
use super::schema;
use crate::support::Reply;
use crate::support::openapi::{Documented, operation_at, operations};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

pub(super) struct Check {
    reader: Reader,
    report: Report,
    ids: HashMap<&'static str, String>,
    /// The routes that the test has come to, whether or not it could read them.
    visited: BTreeSet<String>,
    pub(super) is_server: bool,
}

fn route_of(target: &str) -> Documented {
    let path = target.split('?').next().unwrap();
    let is_post = POSTS_THAT_READ.contains(&path);
    operation_at(if is_post { "POST" } else { "GET" }, path)
}

fn name(operation: &Documented) -> String {
    format!("{} {}", operation.method, operation.path)
}

fn describe(reply: &Reply) -> String {
    let body = match serde_json::from_slice(&reply.body) {
        _ if reply.body.is_empty() => "no body".to_owned(),
        Ok(json) => format!("a JSON {}", kind_of(&json)),
        Err(_) => "a body that is not JSON".to_owned(),
    };
    format!("{} with {body}", reply.status)
}

impl Check {
    pub(super) async fn start(mut reader: Reader) -> Self {
        let account = reader
            .status()
            .await
            .get("account")
            .cloned()
            .unwrap_or_default();
        let mut check = Self {
            reader,
            report: Report::default(),
            ids: HashMap::new(),
            visited: BTreeSet::new(),
            is_server: account["usage"] == "Server",
        };
        check.learn("ownId", &account["id"]);
        check
    }

    pub(super) fn finish(mut self) -> Report {
        for operation in operations().filter(|it| it.method == "GET") {
            let why = if operation.object["x-accounts"] == json!(["player"]) {
                "it needs a player's own OAuth token"
            } else {
                "the test does not know the route"
            };
            if !self.visited.contains(&name(&operation)) {
                self.report.skip(&name(&operation), why);
            }
        }
        self.report.requests = self.reader.requests;
        self.report
    }

    /// On Nadeo's clock.
    pub(super) fn now(&self) -> u64 {
        self.reader.now
    }

    /// Forgets the name if `id` is neither text nor a number.
    pub(super) fn learn(&mut self, name: &'static str, id: &Value) {
        match id {
            Value::String(text) if !text.is_empty() => self.ids.insert(name, text.clone()),
            Value::Number(number) => self.ids.insert(name, number.to_string()),
            _ => self.ids.remove(name),
        };
    }

    /// For a body. Empty if it was not found.
    pub(super) fn id(&self, name: &str) -> String {
        self.ids.get(name).cloned().unwrap_or_default()
    }

    pub(super) fn skip(&mut self, what: &str, why: &str) {
        self.report.skip(what, why);
    }

    pub(super) fn skip_route(&mut self, target: &str, why: &str) {
        let route = name(&route_of(target));
        self.report.skip(&route, why);
        self.visited.insert(route);
    }

    /// Holds the answer to the catalogue, and gives it. Null if none came.
    pub(super) async fn read(&mut self, target: &str) -> Value {
        self.read_with(target, None, None).await
    }

    pub(super) async fn read_each(&mut self, targets: &[&str]) {
        for target in targets {
            self.read(target).await;
        }
    }

    /// For a thing that may be private, broken or gone, as `why` says.
    pub(super) async fn read_if_there(&mut self, target: &str, why: &str) -> Value {
        self.read_with(target, None, Some(why)).await
    }

    pub(super) async fn post(&mut self, target: &str, body: &Value) -> Value {
        self.read_with(target, Some(body), None).await
    }

    async fn read_with(
        &mut self,
        target: &str,
        body: Option<&Value>,
        excuse: Option<&str>,
    ) -> Value {
        let operation = route_of(target);
        let route = name(&operation);
        self.visited.insert(route.clone());
        if self.is_closed(&operation) {
            self.skip(&route, "the account is a dedicated server's");
            let subject = "with a server's account";
            if let Some(reply) = self.ask(target, body, &format!("{route}, {subject}")).await {
                self.judge(
                    target,
                    subject,
                    "a refusal",
                    reply.status >= 400,
                    &describe(&reply),
                );
            }
            return Value::Null;
        }
        let Some(reply) = self.ask(target, body, &route).await else {
            return Value::Null;
        };
        if let Some(why) = excuse
            && (matches!(reply.status, 403 | 404) || reply.status == 200 && reply.body.is_empty())
        {
            self.skip(&route, why);
            return Value::Null;
        }
        let (answer, differences) = compare(&operation, &reply);
        let differences = differences.into_iter().map(|it| (route.clone(), it));
        self.report.differences.extend(differences);
        self.report.read.insert(route);
        answer
    }

    /// Nadeo's status is not known for most refusals, so any error will do but an outage's.
    pub(super) async fn refuses(&mut self, target: &str, subject: &str) {
        self.refuses_with(target, None, subject).await;
    }

    pub(super) async fn refuses_with(&mut self, target: &str, body: Option<&Value>, subject: &str) {
        self.expect(target, body, subject, "a refusal", |reply| {
            reply.status >= 400 && !matches!(reply.status, 429 | 502..=504)
        })
        .await;
    }

    pub(super) async fn gives(&mut self, target: &str, subject: &str, status: u16) {
        let holds = |reply: &Reply| reply.status == status;
        self.expect(target, None, subject, &status.to_string(), holds)
            .await;
    }

    pub(super) async fn expect(
        &mut self,
        target: &str,
        body: Option<&Value>,
        subject: &str,
        expected: &str,
        holds: impl FnOnce(&Reply) -> bool,
    ) {
        let operation = route_of(target);
        let what = format!("{}, {subject}", name(&operation));
        if self.is_closed(&operation) {
            return self.skip(&what, "the account is a dedicated server's");
        }
        if let Some(reply) = self.ask(target, body, &what).await {
            self.judge(target, subject, expected, holds(&reply), &describe(&reply));
        }
    }

    /// Notes a fact about the route of `target`. `came` says what kind of thing came, if it fails.
    pub(super) fn judge(
        &mut self,
        target: &str,
        subject: &str,
        expected: &str,
        holds: bool,
        came: &str,
    ) {
        self.report.facts += 1;
        if !holds {
            let difference = Difference::new(subject, expected, came);
            let route = name(&route_of(target));
            self.report.differences.insert((route, difference));
        }
    }

    fn is_closed(&self, operation: &Documented) -> bool {
        self.is_server && operation.object["x-accounts"] == json!(["service"])
    }

    /// If it gives nothing, the report says why `what` was not checked.
    async fn ask(&mut self, target: &str, body: Option<&Value>, what: &str) -> Option<Reply> {
        let reply = match self.fill(target) {
            Ok(filled) => self.reader.ask(&filled, body).await.inspect_err(|_| {
                // Many owners have no OAuth application.
                self.report.is_cut_short |= api_of(target) != "OAuth";
            }),
            Err(missing) => Err(format!("no {missing} was found")),
        };
        reply.inspect_err(|why| self.skip(what, why)).ok()
    }

    /// The error is the name of an ID that is missing.
    fn fill<'a>(&self, target: &'a str) -> Result<String, &'a str> {
        let mut parts = target.split('{');
        let mut filled = parts.next().unwrap().to_owned();
        for part in parts {
            let (name, rest) = part.split_once('}').unwrap();
            filled.extend(utf8_percent_encode(
                self.ids.get(name).ok_or(name)?,
                ESCAPED,
            ));
            filled.push_str(rest);
        }
        Ok(filled)
    }
}

/// The answer's JSON, or null, and how the reply differs from the catalogue.
fn compare(operation: &Documented, reply: &Reply) -> (Value, Vec<Difference>) {
    let responses = operation.object["responses"].as_object().unwrap();
    let successes = responses.keys().map(String::as_str);
    let successes: Vec<&str> = successes.filter(|it| it.starts_with(['2', '3'])).collect();
    let schema = operation.answer_schema();
    let answer = serde_json::from_slice::<Value>(&reply.body).ok();
    let is_listed = successes.contains(&reply.status.to_string().as_str());
    match answer {
        Some(answer) if is_listed && reply.status == 200 => {
            let differences = schema::differences(schema, &answer);
            (answer, differences)
        }
        _ if is_listed && (reply.status != 200 || schema.is_null()) => (Value::Null, Vec::new()),
        _ => {
            let difference = Difference::new("answer", &successes.join(" or "), &describe(reply));
            (Value::Null, vec![difference])
        }
    }
}
