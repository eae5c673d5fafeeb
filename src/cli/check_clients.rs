//! The part of `check` that lists the documented routes which each client may use.

use http::Method;

use super::console::{note, say, table};
use crate::catalogue::{self, Operation};
use crate::clients::{AllowList, ClientSettings, Role};
use crate::clock::format_duration;
use crate::config::Config;
use crate::nadeo::Api;
use crate::stand_in::LoginRoute;

pub(super) fn print(config: &Config) {
    if config.layers.get("clients_file").is_set() && config.clients.contents.is_empty() {
        note(
            "warning: `clients_file` holds no client; each begins with its name, such as [friend]",
        );
    }
    for client in &config.clients.contents {
        say(format_args!(
            "\nClient `{}`: {}. It may use:",
            client.name,
            terms(client)
        ));
        let mut rows = Vec::new();
        for operation in catalogue::operations() {
            if may_use(client, operation, config) {
                let row = |path| {
                    vec![
                        operation.method.to_string(),
                        path,
                        operation.summary.clone(),
                    ]
                };
                rows.extend(client.allow.open_parts(operation).into_iter().map(row));
            }
        }
        say(table(&rows));
        warn_of_unknown_paths(client, config);
    }
}

fn terms(client: &ClientSettings) -> String {
    let who = match client.role {
        Role::Public => "whoever shows no key",
        Role::WithKey | Role::Owner => "with a key",
    };
    let mut terms = vec![who.to_owned()];
    terms.extend(
        client
            .rate
            .map(|rate| format!("at most {rate} requests a second")),
    );
    if !client.cache.is_zero() {
        terms.push(format!(
            "takes copies up to {} old",
            format_duration(client.cache)
        ));
    }
    if !client.stale_while_revalidate.is_zero() {
        terms.push(format!(
            "takes an old copy for {} while a new one is fetched",
            format_duration(client.stale_while_revalidate)
        ));
    }
    terms.join(", ")
}

/// Apart from its list.
fn may_use(client: &ClientSettings, operation: &Operation, config: &Config) -> bool {
    let api = Api::from_path(&operation.path);
    let is_query = config.routes.find(api, &operation.path).terms.reads;
    let reads = operation.method == Method::GET || (operation.method == Method::POST && is_query);
    let is_for_players = api == Api::OAuth
        && (operation.path.starts_with("/api/user") || operation.path == LoginRoute::Grant.path());
    (reads || (client.writes && !config.read_only))
        && !(is_for_players && client.role == Role::Public)
}

fn warn_of_unknown_paths(client: &ClientSettings, config: &Config) {
    let AllowList::Only(patterns) = &client.allow else {
        return;
    };
    for (number, pattern) in (1..).zip(patterns) {
        let alone = AllowList::Only(vec![pattern.clone()]);
        let is_open = |it| may_use(client, it, config) && !alone.open_parts(it).is_empty();
        if !catalogue::operations().iter().any(is_open) {
            note(format_args!(
                "warning: path {number} in the `allow` of `{}` opens no documented route; find the right one with `nadeo-proxy routes`, or set `writes` if it is a write",
                client.name
            ));
        }
    }
}
