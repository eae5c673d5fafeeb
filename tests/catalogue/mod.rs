//! The OpenAPI file and all that reads it: `routes`, `get` and the warnings.

mod document;
mod export;
mod get;
mod routes;
mod schemas;
mod warnings;
