//! The part of `check` that lists the documented routes which each client may use.

use std::collections::BTreeSet;

use http::Method;

use super::console::{note, say, table};
use crate::catalogue::Operation;
use crate::clients::{AllowList, ClientSettings, DocumentedRoute, Role};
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
    let documented = DocumentedRoute::all();
    for client in &config.clients.contents {
        say(format_args!(
            "\nClient `{}`: {}. It may use:",
            client.name,
            terms(client)
        ));
        let all = documented.iter();
        let usable = Vec::from_iter(all.filter(|it| may_use(client, it.operation, config)));
        let (open_paths, idle_entries) = open_paths(&client.allow, &usable);
        let mut rows = Vec::new();
        for (route, paths) in usable.iter().zip(open_paths) {
            let Operation {
                method, summary, ..
            } = route.operation;
            let row = |path| vec![method.to_string(), path, summary.clone()];
            rows.extend(paths.into_iter().map(row));
        }
        say(table(&rows));
        for number in idle_entries {
            note(format_args!(
                "warning: path {number} in the `allow` of `{}` opens no documented route; find the right one with `nadeo-proxy routes`, or set `writes` if it is a write",
                client.name
            ));
        }
    }
}

/// What the list opens of each route, and the numbers of its entries that open nothing.
fn open_paths(
    allow: &AllowList,
    routes: &[&DocumentedRoute],
) -> (Vec<BTreeSet<String>>, Vec<usize>) {
    let AllowList::Only(entries) = allow else {
        let whole = routes.iter().map(|it| [it.operation.path.clone()].into());
        return (whole.collect(), Vec::new());
    };
    let mut open = vec![BTreeSet::new(); routes.len()];
    let mut idle = Vec::new();
    for (number, entry) in (1..).zip(entries) {
        let mut is_idle = true;
        for (route, paths) in routes.iter().zip(&mut open) {
            if let Some(path) = route.part_opened_by(entry) {
                paths.insert(path);
                is_idle = false;
            }
        }
        if is_idle {
            idle.push(number);
        }
    }
    (open, idle)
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
