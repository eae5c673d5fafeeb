//! Tools that have Nadeo's hosts and their own login in their code.

#[cfg(unix)]
mod exec;
mod intercept;
#[cfg(unix)]
mod outside_clients;
mod stand_in;
