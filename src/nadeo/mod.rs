//! Facts about Nadeo: hosts, audiences, claims and routes. Nothing here does I/O.

mod api;
mod body_list;
mod claims;
mod field;
mod items;
pub(crate) mod lifetime;
mod list;
pub(crate) mod pasted;
pub(crate) mod path;
mod pattern;
mod route;
mod rules;
mod table;

pub(crate) use api::{Api, Audience, HOSTS, Origin, UBISOFT_HOST, Urls};
pub(crate) use body_list::LongList;
pub(crate) use claims::{Claims, Jwt};
pub(crate) use items::{Items, Joined, Rows};
pub(crate) use list::{List, ListQuery, MAX_TARGET, Order, Room};
pub(crate) use pattern::Pattern;
pub(crate) use route::Route;
pub(crate) use rules::RuleSummary;
pub(crate) use table::Routes;
