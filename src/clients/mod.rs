//! Who may use the proxy, and for what. docs/guide/sharing.md has the rules.
//!
//! The handler turns each request into a [`Client`], and all that follows asks only that. The owner
//! is the client that may do everything.

mod allow;
mod client;
mod key;
mod roster;

pub(crate) use allow::{AllowList, DocumentedRoute};
pub(crate) use client::{Access, Client, ClientSettings, OwnerCheck, Role};
pub(crate) use key::{ClientKey, KEY_HEADER};
pub(crate) use roster::{Clients, Roster};
