//! A simulated Nadeo, for `demo` and the tests. It shares no code with the proxy, so that the two
//! can disagree.
//!
//! Where the real service's behaviour is unknown it is strict: a refresh token works
//! once and not before `rat`, and too many names at once are refused. One server replaces all
//! four hosts, each under a path prefix: `/core`, `/live`, `/meet` and `/oauth`.

mod auth;
mod message;
mod net;
mod options;
mod records;
mod routes;
mod service;
mod state;
mod world;

pub use message::{NadeoResponse, Seen, answer};
pub use options::{CLIENT_ID, CLIENT_SECRET, LOGIN, Options, PASSWORD, PLAYER_TOKEN, VALID_TIMES};
pub use records::{NewRecord, RecordError};
pub use routes::failure;
pub use service::{Fault, Simulator, settings};
pub use world::ids::{account_id, map_id, map_uid, record_id, unknown_account_id, unknown_map_uid};
