//! The checks, what each one found, and how that is printed.

use std::collections::HashMap;

use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Check {
    Settings,
    Warnings,
    Account,
    StateFolder,
    Proxy,
    TokenCore,
    ClaimsCore,
    TokenLive,
    ClaimsLive,
    TokenOAuth,
    ReadCore,
    ReadLive,
    ReadMeet,
    ReadOAuth,
    ListArray,
    ListWrapped,
    ListObject,
    OrderCore,
    OrderLive,
    ListAlone,
    SingleCore,
    SingleLive,
    Spelling,
    Countdown,
    EndDate,
}

/// In the order in which they are printed, each with its ID and title.
#[rustfmt::skip]
const CHECKS: [(Check, &str, &str); 25] = [
    (Check::Settings, "settings", "The settings are valid"),
    (Check::Warnings, "warnings", "The settings give no warning"),
    (Check::Account, "account", "An account is set"),
    (Check::StateFolder, "state_folder", "The state folder can be written"),
    (Check::Proxy, "proxy", "The proxy answers"),
    (Check::TokenCore, "token_core", "There is a NadeoServices token"),
    (Check::ClaimsCore, "claims_core", "The NadeoServices token has the expected claims"),
    (Check::TokenLive, "token_live", "There is a NadeoLiveServices token"),
    (Check::ClaimsLive, "claims_live", "The NadeoLiveServices token has the expected claims"),
    (Check::TokenOAuth, "token_oauth", "There is an OAuth token"),
    (Check::ReadCore, "read_core", "Core answers a read"),
    (Check::ReadLive, "read_live", "Live answers a read"),
    (Check::ReadMeet, "read_meet", "Meet answers a read"),
    (Check::ReadOAuth, "read_oauth", "The OAuth API answers a read"),
    (Check::ListArray, "list_array", "Core's maps come as an array, without unknown IDs"),
    (Check::ListWrapped, "list_wrapped", "Live's maps come wrapped, without unknown IDs"),
    (Check::ListObject, "list_object", "Names come as an object, without unknown IDs"),
    (Check::OrderCore, "order_core", "Core's maps come in the order that their rule gives"),
    (Check::OrderLive, "order_live", "Live's maps come in the order that their rule gives"),
    (Check::ListAlone, "list_alone", "A map is the same in a list of one as among others"),
    (Check::SingleCore, "single_core", "Core's single map is the same as in its list"),
    (Check::SingleLive, "single_live", "Live's single map is the same as in its list"),
    (Check::Spelling, "spelling", "The old and the new map list agree"),
    (Check::Countdown, "countdown", "The month says when it changes"),
    (Check::EndDate, "end_date", "Competitions say when they end"),
];

/// Why a check did not pass.
#[derive(Clone)]
pub(super) enum Finding {
    Fail { detail: String, fix: String },
    NotChecked(String),
}

impl Finding {
    pub(super) fn fail(detail: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::Fail {
            detail: detail.into(),
            fix: fix.into(),
        }
    }

    /// For an assumption about Nadeo that turned out wrong, whatever the user does about it.
    pub(super) fn wrong_assumption(detail: impl Into<String>, fix: &str) -> Self {
        Self::fail(
            detail,
            format!("{fix}\nPlease send this report to the maintainers."),
        )
    }

    pub(super) fn not_checked(why: impl Into<String>) -> Self {
        Self::NotChecked(why.into())
    }
}

#[derive(Default)]
pub(super) struct Report {
    /// `running`, `demo` or `own`, once one was found.
    pub(super) proxy: Option<&'static str>,
    results: HashMap<Check, Result<(), Finding>>,
}

struct Line {
    id: &'static str,
    title: &'static str,
    result: &'static str,
    detail: Option<String>,
    fix: Option<String>,
}

impl Report {
    /// Gives back what a check that passed has found, for those that build on it.
    pub(super) fn note<T>(&mut self, check: Check, result: Result<T, Finding>) -> Option<T> {
        self.results
            .insert(check, result.as_ref().map(drop).map_err(Finding::clone));
        result.ok()
    }

    pub(super) fn has_failure(&self) -> bool {
        self.results
            .values()
            .any(|result| matches!(result, Err(Finding::Fail { .. })))
    }

    fn lines(&self) -> [Line; CHECKS.len()] {
        CHECKS.map(|(check, id, title)| {
            let (result, detail, fix) = match self.results.get(&check) {
                Some(Ok(())) => ("pass", None, None),
                Some(Err(Finding::Fail { detail, fix })) => ("fail", Some(&**detail), Some(&**fix)),
                Some(Err(Finding::NotChecked(why))) => ("not checked", Some(&**why), None),
                None => (
                    "not checked",
                    Some("it needs an earlier check to pass"),
                    None,
                ),
            };
            Line {
                id,
                title,
                result,
                detail: detail.map(without_home),
                fix: fix.map(without_home),
            }
        })
    }

    pub(super) fn json(&self) -> Value {
        let checks = self.lines().map(
            |Line {
                 id,
                 title,
                 result,
                 detail,
                 fix,
             }| {
                json!({ "id": id, "title": title, "result": result, "detail": detail, "fix": fix })
            },
        );
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "ok": !self.has_failure(),
            "proxy": self.proxy,
            "checks": checks,
        })
    }

    pub(super) fn text(&self) -> String {
        let through = match self.proxy {
            Some("demo") => {
                ", through the running proxy. That is a demo, so this says nothing of Nadeo or your account"
            }
            Some("running") => ", through the running proxy",
            _ => "",
        };
        let mut text = format!(
            "nadeo-proxy {} doctor{through}\n",
            env!("CARGO_PKG_VERSION")
        );
        for line in self.lines() {
            text += &format!("\n{:<13}{}", line.result, line.title);
            if let Some(detail) = line.detail {
                text += &format!(": {detail}");
            }
            for row in line.fix.iter().flat_map(|fix| fix.lines()) {
                text += &format!("\n{:13}{row}", "");
            }
        }
        text
    }
}

/// The proxy's own messages may name a file, and a home folder names its user.
fn without_home(text: &str) -> String {
    match std::env::home_dir().filter(|home| home.parent().is_some()) {
        Some(home) => text.replace(&*home.to_string_lossy(), "~"),
        None => text.to_owned(),
    }
}
