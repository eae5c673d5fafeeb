//! The holds that earlier releases keep in `pace.json`. They are obeyed, and never made.

use http::Method;
use serde::Deserialize;

use super::hold::{Cause, Hold, HoldKey};
use crate::budget::OldHold;
use crate::nadeo::Api;
use crate::upstream::call::Call;

pub(super) struct ScopedHold {
    pub(super) hold: Hold,
    scope: Scope,
}

#[derive(Deserialize)]
struct Fields {
    #[serde(rename = "way")]
    key_digest: u64,
    api: Api,
    #[serde(default)]
    scope: Scope,
    cause: Cause,
    #[serde(default, rename = "is_asked")]
    is_retry_after: bool,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Scope {
    #[default]
    Api,
    Route(u64),
    AllButGet,
}

impl ScopedHold {
    /// `None` if it binds another account.
    pub(super) fn read(old: &OldHold, hold_key: &HoldKey) -> Option<Self> {
        let fields = Fields::deserialize(&old.fields).ok()?;
        let scope_digest = match fields.scope {
            Scope::Api => 0,
            Scope::AllButGet => 1,
            Scope::Route(route) => route,
        };
        // A hold with no `scope` names the URLs alone, and binds every account.
        let ours = [
            hold_key.digest(fields.api) ^ scope_digest,
            hold_key.upstreams,
        ];
        let hold = Hold {
            api: fields.api,
            cause: fields.cause,
            is_retry_after: fields.is_retry_after,
            until: old.until,
        };
        let scope = fields.scope;
        ours.contains(&fields.key_digest)
            .then_some(Self { hold, scope })
    }

    pub(super) fn covers(&self, call: &Call) -> bool {
        self.hold.api == call.api()
            && match self.scope {
                Scope::Api => true,
                Scope::Route(route) => route == call.route_hash(),
                Scope::AllButGet => call.method != Method::GET,
            }
    }
}
